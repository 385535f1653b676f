"""Tells unlabelled audio files apart by their content, and reads each at most once."""

import hashlib
from collections.abc import Callable, Sequence

from beatssl.audio.faults import reading_audio
from beatssl.common import storage
from beatssl.common.storage.retry import IOPool
from beatssl.common.units import Uri
from beatssl.corpora import AudioFile
from beatssl.errors import AudioError
from beatssl.pipeline.digest import digest_file
from beatssl.store.ledger import Ledger

_MOST_BYTES = 4e9  # of new audio that is read only for its digests
_SAMPLE_BYTES = 2**16
_SAMPLED = "sample of "
_THREADS = 16


def is_sampled(digest: str) -> bool:
    """Tell whether a digest is of a part of its file."""
    return digest.startswith(_SAMPLED)


def _unreadable(file: AudioFile) -> str:
    return f"{file.size} bytes in {file.name}"


def _sample(file: AudioFile) -> str:
    if not file.size:
        return _unreadable(file)
    try:
        with reading_audio(file.path), storage.open_file(file.path) as opened:
            opened.seek(max(file.size - _SAMPLE_BYTES, 0) // 2)
            middle = opened.read(_SAMPLE_BYTES)
    except AudioError:
        return _unreadable(file)
    return f"{_SAMPLED}{file.size} {hashlib.sha256(middle).hexdigest()[:24]}"


def _read(file: AudioFile) -> str:
    try:  # a pipe has no size, and would never end
        return digest_file(file.path)[0] if file.size else _unreadable(file)
    except AudioError:  # the stage that decodes it says why
        return _unreadable(file)


def _each(digest: Callable[[AudioFile], str], files: Sequence[AudioFile]) -> dict[Uri, str]:
    with IOPool(_THREADS) as pool:
        return dict(zip((file.path for file in files), pool.map(digest, files), strict=True))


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

        A file that may be a known one, by its size, is digested as that was. Other new files are
        read unless they are over 4 GB together, and are then known by 64 kB from their middle.
        """
        lacking = self.lacking(files)
        sizes = {size for size, _, digest in self._known.values() if not is_sampled(digest)}
        samples = {digest: size for size, _, digest in self._known.values() if is_sampled(digest)}
        sampled_sizes = set(samples.values())
        found = _each(_sample, [file for file in lacking if file.size in sampled_sizes])
        found = {path: digest for path, digest in found.items() if digest in samples}
        for file in lacking:
            held = ledger.outcomes.get(file.path) if ledger else None
            if held and (held.file.size, held.file.modified) == (file.size, file.modified):
                found.setdefault(file.path, held.digest or _unreadable(file))
        new = [file for file in lacking if file.path not in found and file.size not in sizes]
        if sum(file.size for file in new) > _MOST_BYTES:
            found |= _each(_sample, new)
        found |= _each(_read, [file for file in lacking if file.path not in found])
        for file in lacking:
            self._known[file.path] = [file.size, file.modified, found[file.path]]
        self._unsaved |= bool(lacking)
        return [self._known[file.path][2] for file in files]

    def save(self) -> None:
        if self._unsaved:
            storage.write_json(self._path, self._known)
        self._unsaved = False
