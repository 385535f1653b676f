"""The segments of one view of a store that a job may learn from."""

from collections.abc import Container
from dataclasses import dataclass
from typing import Self

from beatssl.common import storage
from beatssl.common.units import Uri
from beatssl.corpora import policy
from beatssl.corpora.labelled.marks import read_marks
from beatssl.errors import DataError
from beatssl.fingerprints.files import FingerprintFolder
from beatssl.pipeline.digest import digests_of
from beatssl.store.index import SegmentIndex
from beatssl.store.ledger import Ledger

ONLY_TEST_AUDIO = "all usable audio belongs to the test set or the probe, and is never trained on"


def marked_test_in(ledger: Ledger, listed: Container[Uri] = ()) -> dict[Uri, str]:
    """Give the digests of the test audio that `.split` files now mark around a view's files.

    Only local files are looked at, and none that is `listed`, whose marks have just been read.
    """
    paths = (path for path in ledger.outcomes if path not in listed and not storage.is_remote(path))
    tested = read_marks(filter(storage.is_file, paths)).test_audio
    return digests_of(filter(storage.is_file, tested))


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
        held = policy.validating((outcome.file for outcome in usable), validation_share)
        train = {o.digest for o, validates in zip(usable, held, strict=True) if not validates}
        training, validation = SegmentIndex.of_each(ledger, [train, everything - train])
        return cls(training, validation, train, ledger.folder)

    @classmethod
    def none(cls) -> Self:
        """Stand for the segments of a job that has no audio."""
        return cls(SegmentIndex.of_parts([]), SegmentIndex.of_parts([]), set())

    def fingerprints(self) -> dict[str, bytes]:
        """Read the fingerprints of the training files from the store."""
        return dict(FingerprintFolder(self.folder).read(self.heard)) if self.folder else {}
