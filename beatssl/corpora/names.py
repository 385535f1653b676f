"""Matching the track names in split files and annotation folders with audio files."""

import posixpath
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable

from beatssl.common.invisible import as_seen
from beatssl.corpora.files import without_extension
from beatssl.errors import DataError


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFC", name).casefold())


def _as_path(name: str) -> str:
    return unicodedata.normalize("NFC", name).replace("\\", "/").removeprefix("./")


class AudioIndex:
    """Finds audio by relative path or by stem, with or without the extension, or by folder.

    A file's name may be in another case, if nothing has it as it is written.
    With `prefixed`, punctuation may differ too, and a name may begin with that of its
    data set: `gtzan_blues_00010` finds `audio/blues/blues.00010.wav`. As a last resort, a name
    finds the audio to which `track_name` gives the same letters and digits.
    """

    def __init__(
        self,
        audio_names: Iterable[str],
        *,
        prefixed: bool,
        track_name: Callable[[str], str | None] | None = None,
    ) -> None:
        self._track_name = track_name
        self._tracks: dict[str, list[str]] = defaultdict(list)
        self._prefixed = prefixed
        self._paths: dict[str, list[str]] = defaultdict(list)
        self._stems: dict[str, list[str]] = defaultdict(list)
        self._any_case: dict[str, list[str]] = defaultdict(list)
        self._folders: dict[str, list[str]] = defaultdict(list)
        self._spellings: dict[str, list[str]] = defaultdict(list)
        for name in sorted(audio_names):
            path = unicodedata.normalize("NFC", name)
            folder, base = posixpath.split(path)
            for key in (path, without_extension(path)):
                self._paths[key].append(name)
            for key in (base, without_extension(base)):
                self._stems[key].append(name)
            for key in {path, without_extension(path), base, without_extension(base)}:
                self._any_case[key.casefold()].append(name)
            for depth in range(1, folder.count("/") + 2 if folder else 1):
                self._folders["/".join(folder.split("/")[:depth])].append(name)
            self._folders["."].append(name)
            if track := self._track(path):
                self._tracks[track].append(name)
            if prefixed:
                for key in (base, f"{posixpath.basename(folder)}/{base}"):
                    self._spellings["_".join(_words(without_extension(key)))].append(name)

    def find(self, name: str, source: str, *, folders: bool = True) -> list[str]:
        """Find the files that `name` stands for. `source` begins the error if it is ambiguous."""
        name = _as_path(name)
        found = self._paths.get(name) or self._stems.get(name) or self._respelled(name)
        found = found or self._tracks.get(self._track(name), [])
        if not found and name.rstrip("/") not in self._folders:
            found = self._any_case.get(name.casefold(), [])
        tracks = sorted({without_extension(audio) for audio in found})
        if len(tracks) > 1:
            raise DataError(f"{source}: '{name}' could be {tracks[0]} or {tracks[1]}")
        found = found or (self._folders.get(name.rstrip("/"), []) if folders else [])
        if not found and (seen := as_seen(name).strip()) != name:
            return self.find(seen, source, folders=folders)
        return found

    def beneath(self, folder: str) -> list[str]:
        """Find all files under a folder, and any beside it that has its name."""
        folder = _as_path(folder).rstrip("/") or "."
        found = self._folders.get(folder, [])
        return found and found + self._paths.get(folder, [])

    def _track(self, name: str) -> str:
        return "".join(_words(self._track_name(name) or "")) if self._track_name else ""

    def _respelled(self, name: str) -> list[str]:
        if not self._prefixed:
            return []
        words = _words(name)
        whole = self._spellings.get("_".join(words))
        return whole or self._spellings.get("_".join(words[1:]), [])
