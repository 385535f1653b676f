"""The segments of one view of a store that a job may learn from."""

from dataclasses import dataclass
from typing import Self

from beatssl.common.units import Uri
from beatssl.corpora import is_validation
from beatssl.errors import DataError
from beatssl.fingerprints.files import FingerprintFolder
from beatssl.store.index import SegmentIndex
from beatssl.store.ledger import Ledger

ONLY_TEST_AUDIO = "all usable audio belongs to the test set or the probe, and is never trained on"


@dataclass(frozen=True)
class StoredSegments:
    """One view of a store, without test audio."""

    train: SegmentIndex
    validation: SegmentIndex
    heard: set[str]
    """Digests of the training files."""
    folder: Uri = ""
    """The view's, in the store."""

    @classmethod
    def of(cls, ledger: Ledger, validation_share: float, excluded: frozenset[str]) -> Self:
        usable = [o for o in ledger.outcomes.values() if o.accepted and o.digest not in excluded]
        if not usable:
            raise DataError(f"{ledger.folder}: {ONLY_TEST_AUDIO}")
        everything = {outcome.digest for outcome in usable}
        train = {
            o.digest for o in usable if not is_validation(o.file, validation_share)
        } or everything
        training, validation = SegmentIndex.of_each(ledger, [train, everything - train])
        return cls(training, validation, train, ledger.folder)

    @classmethod
    def none(cls) -> Self:
        """Stand for the segments of a job that has no audio."""
        return cls(SegmentIndex.of_parts([]), SegmentIndex.of_parts([]), set())

    def fingerprints(self) -> dict[str, bytes]:
        """Read the fingerprints of the training files from the store."""
        return dict(FingerprintFolder(self.folder).read(self.heard)) if self.folder else {}
