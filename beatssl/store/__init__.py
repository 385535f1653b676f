"""The Parquet store: prepared segments, and a ledger of what became of each file."""

from beatssl.store.index import SegmentIndex
from beatssl.store.parts import WriteParts
from beatssl.store.store import Store

__all__ = ["SegmentIndex", "Store", "WriteParts"]
