"""One view's record of finished files. It alone decides which rows of which parts count."""

import dataclasses
import hashlib
import json
import posixpath
from collections.abc import Container, Iterable, Iterator, Sequence

from beatssl.common import storage
from beatssl.common.storage.retry import IOPool
from beatssl.common.units import Uri
from beatssl.corpora import AudioFile
from beatssl.errors import DataError
from beatssl.fingerprints.files import FingerprintFolder
from beatssl.pipeline.outcome import FileOutcome, mark_duplicates
from beatssl.pipeline.unreadable import is_unread
from beatssl.store.parts import IO_THREADS
from beatssl.store.rows import Rows, file_sizes, live_files

_FULL, _ADDED = ".full.jsonl", ".jsonl"
_ASIDE = "set_aside"


def _parse(path: Uri, data: bytes) -> Iterator[tuple[FileOutcome, bool]]:
    """Yield each outcome in a page, and whether it is set aside."""
    try:
        for record in json.loads(b"[%b]" % b",".join(data.splitlines())):
            aside = record.pop(_ASIDE, False)
            yield FileOutcome(**record | {"file": AudioFile(**record["file"])}), aside
    except (AttributeError, ValueError, TypeError, KeyError) as error:
        raise DataError(f"{path}: damaged ledger; delete it and run prepare again") from error


def _text(outcomes: Iterable[FileOutcome], aside: Container[Uri] = ()) -> bytes:
    def record(item: AudioFile | FileOutcome) -> dict[str, object]:
        names = (field.name for field in dataclasses.fields(item) if field.name != "fingerprint")
        return {name: getattr(item, name) for name in names}

    encode = json.JSONEncoder(default=record).encode
    records = (record(o) | {_ASIDE: True} if o.file.path in aside else o for o in outcomes)
    return "".join(encode(one) + "\n" for one in records).encode()


class Ledger:
    """Records what became of each file under one view.

    It is kept in numbered JSON-lines pages. A later line replaces an earlier one, and a `.full`
    page replaces all the pages before it.
    """

    def __init__(self, folder: Uri, *, as_settled: bool = False) -> None:
        """Read the ledger. `as_settled` leaves out what an unfinished `prepare` has added to it."""
        self.folder = folder
        self.fingerprints = FingerprintFolder(folder)
        self.outcomes: dict[Uri, FileOutcome] = {}
        self.set_aside: dict[Uri, FileOutcome] = {}
        """Files that are no longer listed. Their rows are kept, but do not count."""
        self._unsaved: list[FileOutcome] = []
        self._last_digest = b""
        self._pages = self._list_pages()
        while True:
            try:
                self._read_pages(as_settled)
                return
            except DataError:  # another job may have replaced the pages since they were listed
                if set(now := self._list_pages()).issuperset(self._pages):
                    raise
                self._pages = now

    def _list_pages(self) -> list[Uri]:
        found = storage.walk(storage.join(self.folder, "ledger"))
        return sorted(entry.path for entry in found if entry.path.endswith(_ADDED))

    def _read_pages(self, as_settled: bool) -> None:
        fulls = [number for number, page in enumerate(self._pages) if page.endswith(_FULL)]
        if as_settled and fulls:
            del self._pages[fulls[-1] + 1 :]
        pages, self.outcomes, self.set_aside = self._pages[max(fulls, default=0) :], {}, {}
        with IOPool(IO_THREADS) as pool:
            for page, data in zip(pages, pool.map(storage.read_bytes, pages), strict=True):
                for outcome, aside in _parse(page, data):
                    self._place(outcome, aside=aside)
                self._last_digest = hashlib.sha256(data).digest()

    def _place(self, outcome: FileOutcome, *, aside: bool) -> None:
        (self.outcomes if aside else self.set_aside).pop(outcome.file.path, None)
        (self.set_aside if aside else self.outcomes)[outcome.file.path] = outcome

    def _kept(self) -> list[FileOutcome]:
        return [*self.outcomes.values(), *self.set_aside.values()]

    @property
    def settled(self) -> bool:
        """Whether the last `prepare` ran to its end."""
        return bool(self._pages) and self._pages[-1].endswith(_FULL)

    def is_whole(self) -> bool:
        """Whether it is settled, and none of its parts has been deleted since."""
        return self.settled and self.live_files().keys() <= file_sizes(self.folder).keys()

    def require_ready(self) -> None:
        """Raise `DataError` unless the view can be trained on."""
        if not self.settled:
            store = posixpath.dirname(self.folder)
            raise DataError(f"{store}: its preparation did not finish; run `beatssl prepare` again")
        if not any(outcome.accepted for outcome in self.outcomes.values()):
            raise DataError(f"{self.folder}: holds no usable audio")

    def missing(self, files: Sequence[AudioFile], roots: Sequence[Uri]) -> set[Uri]:
        """Find the files that have no valid outcome yet.

        Those gone from `roots` are set aside, and those that are back count again. A link whose
        target is away has neither size nor time, and is taken as gone.
        """
        listed = {file.path: file for file in files}
        folders = tuple(storage.join(root, "") for root in roots)
        stored = set(file_sizes(self.folder))
        for outcome in self._kept():
            file = listed.get(path := outcome.file.path)
            stale = outcome.accepted and not stored.issuperset(outcome.parts)
            if file is None:
                aside = path in self.set_aside or path in roots or path.startswith(folders)
            elif not (aside := outcome.accepted and not (file.size or file.modified)):
                changed = (file.size, file.modified) != (outcome.file.size, outcome.file.modified)
                stale = stale or changed or is_unread(outcome.rejected)
                outcome.file = file  # its metadata may be new
            self._place(outcome, aside=aside)
            if stale:
                del (self.set_aside if aside else self.outcomes)[path]
        originals = {outcome.digest for outcome in self.outcomes.values() if outcome.accepted}
        for path, outcome in list(self.outcomes.items()):
            if outcome.duplicate and outcome.digest not in originals:
                del self.outcomes[path]
        return listed.keys() - self.outcomes.keys() - self.set_aside.keys()

    def recall(self, digests: Container[str]) -> None:
        """Count one file for each of `digests` again, if it is set aside. Nothing is written."""
        held = {outcome.digest for outcome in self.outcomes.values() if outcome.accepted}
        for outcome in list(self.set_aside.values()):
            if outcome.accepted and outcome.digest in digests and outcome.digest not in held:
                held.add(outcome.digest)
                self._place(outcome, aside=False)

    def add(self, outcome: FileOutcome) -> None:
        self.fingerprints.add(outcome.digest, outcome.fingerprint)
        outcome.fingerprint = b""
        self._place(outcome, aside=False)
        self._unsaved.append(outcome)

    def save(self) -> None:
        self.fingerprints.save()  # first, so that a file in the ledger has its fingerprint
        if self._unsaved:
            self._write(_text(self._unsaved), _ADDED)

    def _write(self, text: bytes, suffix: str) -> None:
        last = int(posixpath.basename(self._pages[-1]).split(".")[0]) if self._pages else 0
        page = storage.join(self.folder, "ledger", f"{last + 1:08d}{suffix}")
        storage.write_bytes(page, text)
        self._last_digest = hashlib.sha256(text).digest()
        self._pages.append(page)
        self._unsaved = []

    def live_files(self) -> dict[str, set[Uri]]:
        """Map each part to the files whose rows in it are kept."""
        return live_files(self._kept())

    def rows(self) -> Rows:
        """Find where the segments of the accepted files lie, whether they are set aside or not."""
        outcomes = self._kept()
        return Rows.saved(self.folder, outcomes) or Rows.read(self.folder, outcomes)

    def settle(self, *, tidy: bool = True) -> None:
        """Resolve duplicates, write the whole ledger if it has changed, and index the rows.

        With `tidy`, also delete the pages, parts and rows that nothing refers to. Without, nothing
        that a reader may be using is touched.
        """
        mark_duplicates(self.outcomes.values())
        outcomes = self._kept()
        if tidy:
            self.fingerprints.settle({outcome.digest for outcome in outcomes if outcome.accepted})
        else:
            self.fingerprints.save()
        text = _text(sorted(outcomes, key=lambda outcome: outcome.file.path), self.set_aside)
        if not self.settled or hashlib.sha256(text).digest() != self._last_digest:
            self._write(text, _FULL)
        saved = Rows.saved(self.folder, outcomes)
        rows = saved or Rows.read(self.folder, outcomes)
        if tidy:
            live = self.live_files()
            unused = (name for name in file_sizes(self.folder) if name not in live)
            names = [name for name in unused if name.endswith((".parquet", ".partial"))]
            storage.remove_all([*self._pages[:-1], *(storage.join(self.folder, n) for n in names)])
            del self._pages[:-1]
            rows = rows.compacted(self.folder)
        if rows is not saved:
            rows.save(self.folder)
