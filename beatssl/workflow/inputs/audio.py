"""Tells unlabelled audio files apart by their content, and reads each at most once."""

from collections.abc import Sequence

from beatssl.common import storage
from beatssl.common.storage.retry import IOPool
from beatssl.common.units import Uri
from beatssl.corpora import AudioFile
from beatssl.errors import AudioError
from beatssl.pipeline.digest import digest_file
from beatssl.store.ledger import Ledger

_MOST_BYTES = 4e9  # of new audio that is read only for its digests
_THREADS = 16


def by_name(file: AudioFile) -> str:
    """Give what stands for the digest of a file that was not read."""
    return f"{file.size} bytes in {file.name}"


def _read(file: AudioFile) -> str:
    try:
        return digest_file(file.path)[0] if file.size else by_name(file)  # a pipe would never end
    except AudioError:  # the stage that decodes it says why
        return by_name(file)


class AudioDigests:
    """Remembers in the file `path` each audio file's size, modification time and digest."""

    def __init__(self, path: Uri) -> None:
        self._path, self._unsaved = path, False
        self._known = storage.read_json(path) if storage.is_file(path) else {}

    def lacking(self, files: Sequence[AudioFile]) -> list[AudioFile]:
        """List the files that are new, or differ in place, size or modification time."""
        return [f for f in files if self._known.get(f.path, [])[:2] != [f.size, f.modified]]

    def of(self, files: Sequence[AudioFile], ledger: Ledger | None = None) -> list[str]:
        """Give the digest of each file, taking those that it can from a store's `ledger`.

        A file that may be a known one in another place is read. Other new files are read unless
        they are over 4 GB together, and are then known by name and size.
        """
        lacking = self.lacking(files)
        sizes = {size for size, _, _ in self._known.values()}
        digests = {digest for _, _, digest in self._known.values()}
        found = {file.path: by_name(file) for file in lacking if by_name(file) in digests}
        for file in lacking:
            held = ledger.outcomes.get(file.path) if ledger else None
            if held and (held.file.size, held.file.modified) == (file.size, file.modified):
                found.setdefault(file.path, held.digest or by_name(file))
        unread = [file for file in lacking if file.path not in found]
        if sum(file.size for file in unread if file.size not in sizes) > _MOST_BYTES:
            unread = [file for file in unread if file.size in sizes]
        with IOPool(_THREADS) as pool:
            found |= zip((file.path for file in unread), pool.map(_read, unread), strict=True)
        for file in lacking:
            self._known[file.path] = [file.size, file.modified, found.get(file.path, by_name(file))]
        self._unsaved |= bool(lacking)
        return [self._known[file.path][2] for file in files]

    def save(self) -> None:
        if self._unsaved:
            storage.write_json(self._path, self._known)
        self._unsaved = False
