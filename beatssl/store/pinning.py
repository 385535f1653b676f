"""The files of a store that a run began with, which it keeps to whatever other jobs add."""

from beatssl.common import storage
from beatssl.common.units import Uri
from beatssl.errors import DataError
from beatssl.store.ledger import Ledger


def added_since(ledger: Ledger, record: Uri, *, begun: bool) -> set[str]:
    """Return the digests that the ledger has gained since they were listed in the file `record`.

    Until the run has `begun` to learn from them, the list is written anew and nothing is gained.
    Listed files that have been set aside count again. Raises `DataError` if any is lost.
    """
    listed = set(storage.read_json(record)) if begun and storage.is_file(record) else None
    ledger.recall(listed or ())
    held = {outcome.digest for outcome in ledger.outcomes.values() if outcome.accepted}
    if listed is None:
        storage.write_json(record, sorted(held))
        return set()
    if lost := listed - held:
        raise DataError(
            f"{ledger.folder}: has lost {len(lost)} of the {len(listed)} files that this run began "
            "with; prepare the same audio into it again, or start a new run with another `out`"
        )
    return held - listed
