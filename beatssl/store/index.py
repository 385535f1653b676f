"""Random access to the segments of a store."""

import functools
from collections.abc import Container
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from beatssl import storage
from beatssl.store.ledger import IO_THREADS, Ledger
from beatssl.store.parts import read_footer, read_row, row_keys
from beatssl.units import Array, Uri


@functools.lru_cache(maxsize=256)
def _footer(path: Uri, rows: int) -> Any:
    """`rows` is part of the key because tidying a store can shorten a part."""
    return read_footer(path)


@dataclass(frozen=True)
class SegmentIndex:
    """Segments in order of content and time, however they were written."""

    parts: list[tuple[Uri, int]]
    """Each part's path and number of rows."""
    places: Array
    """`(segments, 2)`: the part and the row in it."""

    @classmethod
    def of(cls, ledger: Ledger, digests: Container[str]) -> Self:
        chosen = {
            path: o.digest
            for path, o in ledger.outcomes.items()
            if o.accepted and o.digest in digests
        }
        ranks = {path: rank for rank, path in enumerate(sorted(chosen, key=chosen.__getitem__))}
        live = {name: files & ranks.keys() for name, files in sorted(ledger.live_files().items())}
        names = [name for name, files in live.items() if files]
        paths = [storage.join(ledger.folder, name) for name in names]
        parts, tables = [], [np.zeros((0, 4))]
        with ThreadPoolExecutor(IO_THREADS) as pool:
            for part, keys in enumerate(pool.map(row_keys, paths)):
                parts.append((paths[part], len(keys)))
                rows = [
                    (ranks[path], start, part, row)
                    for row, (path, start) in enumerate(keys)
                    if path in live[names[part]]
                ]
                tables.append(np.array(rows).reshape(-1, 4))
        table = np.concatenate(tables)
        return cls(parts, table[np.lexsort((table[:, 1], table[:, 0])), 2:].astype(np.int32))

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, index: int) -> dict[str, Array]:
        part, row = self.places[index]
        return read_row(self.parts[part][0], int(row), _footer(*self.parts[part]))

    def sample(self, count: int, seed: int) -> list[dict[str, Array]]:
        """Up to `count` different segments."""
        picks = np.random.default_rng(seed).permutation(len(self))[:count]
        with ThreadPoolExecutor(IO_THREADS) as pool:
            return list(pool.map(self.__getitem__, picks.tolist()))
