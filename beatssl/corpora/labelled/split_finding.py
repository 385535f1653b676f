"""Finds the `.split` files that speak for some audio, and the audio that they name."""

import functools
import posixpath
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from beatssl.common import storage
from beatssl.common.units import Uri
from beatssl.corpora.files import is_audio, is_hidden, parent, visible_files
from beatssl.corpora.labelled import apart, beat_this, published
from beatssl.corpora.labelled.pairing import is_label, label_stem
from beatssl.corpora.names import AudioIndex
from beatssl.corpora.splits import SplitFile, is_split_file
from beatssl.errors import DataError, OutageError, StorageError

_USUAL, _USUAL_FOLDS = "single.split", "8-folds.split"
_LABEL_FOLDER = re.compile(r"(.*[-_ ])?(labels?|annotations?|splits?|beats)", re.IGNORECASE)


class Folders:
    """Lists folders, and knows the files under `root` already."""

    def __init__(self, root: Uri | None, listed: Sequence[str]) -> None:
        self.root, self.listed, self._in = root, listed, functools.cache(_contents)

    def holds(self, folder: Uri) -> bool:
        return bool(self.root) and f"{folder}/".startswith(storage.join(str(self.root), ""))

    def names_under(self, folder: Uri) -> list[str]:
        # A sub-folder is listed again, as links may have led to its files under other names.
        return list(self.listed if folder == self.root else visible_files(folder))

    def with_split_files(self, above: set[Uri]) -> dict[Uri, list[Uri]]:
        """Find the `.split` files under `root` and in the folders `above`, by folder."""
        found: dict[Uri, list[Uri]] = defaultdict(list)
        for name in filter(is_split_file, self.listed):
            found[parent(uri := storage.join(str(self.root), name))].append(uri)
        for folder in above:
            if not self.holds(folder) and (uris := self._split_files_in(folder)):
                found[folder] = uris
        return found

    def split_files_beside(self, above: set[Uri]) -> dict[Uri, list[Uri]]:
        """Find those in the folders of labels that the folders `above` hold, and one level down."""
        inside = (uri for folder in above if not self.holds(folder) for uri in self._in(folder))
        labels = [
            uri
            for uri in inside
            if _LABEL_FOLDER.fullmatch(posixpath.basename(uri)) and uri not in above
        ]
        sets = [uri for top in labels for uri in self._in(top) if "." not in uri[len(top) :]]
        return {home: uris for home in (*labels, *sets) if (uris := self._split_files_in(home))}

    def _split_files_in(self, folder: Uri) -> list[Uri]:
        return list(filter(storage.is_file, filter(is_split_file, self._in(folder))))


def with_parents(lowest: Iterable[Uri]) -> set[Uri]:
    above: set[Uri] = set()
    for folder in lowest:
        while folder not in above:
            above.add(folder)
            folder = parent(folder)
    return above


def _contents(folder: Uri) -> list[Uri]:
    try:
        return [storage.join(folder, n) for n in storage.names_in(folder) if not is_hidden(n)]
    except OutageError:
        raise
    except (DataError, FileNotFoundError, NotADirectoryError, PermissionError):
        return []  # a user may have the right to a folder, and not to those above it


class Scope:
    """Finds the paths of the audio that the names in a `.split` file stand for."""

    def __init__(
        self,
        root: Uri,
        names: Sequence[str],
        *,
        loose: bool = False,
        fallback: "Scope | None" = None,
    ) -> None:
        self.root, self._names, self._loose, self._fallback = root, names, loose, fallback

    @functools.cached_property
    def _published_labels(self) -> AudioIndex:
        """The annotations of published sets, whose audio people often have only a part of."""
        labels = filter(is_label, self._names)
        stems = (
            label_stem(n) for n in labels if apart.is_conventional(n) or published.track_name(n)
        )
        names = {f"{posixpath.basename(stem)}.wav" for stem in stems}
        return AudioIndex(names, prefixed=True, track_name=published.track_name)

    @functools.cached_property
    def _audio(self) -> AudioIndex:
        prefixed = self._loose or any(
            apart.is_conventional(name) or name.endswith("data.txt") or published.track_name(name)
            for name in self._names
        )
        audio = filter(is_audio, self._names)
        return AudioIndex(audio, prefixed=prefixed, track_name=published.track_name)

    def find(self, name: str, source: str) -> list[str] | None:
        name = name.removeprefix(storage.join(self.root, ""))
        if found := self._audio.beneath(name) or self._audio.find(name, source):
            return [storage.join(self.root, audio) for audio in found]
        if self._fallback and (found := self._fallback.find(name, source) or []):
            return found
        try:
            return [] if self._published_labels.find(name, source, folders=False) else None
        except DataError:  # it fits several annotations
            return []


def _scope(home: Uri, folders: Folders) -> Scope:
    """Give the audio in `home`. A folder of labels alone speaks for the listed audio around it."""
    names = folders.names_under(home)
    if not folders.root or not folders.holds(home) or home == folders.root:
        return Scope(home, names)
    if beat_this.set_folders(names) == [""]:
        own = home.removeprefix(storage.join(folders.root, "")) + "/"
        around = beat_this.loose_audio(folders.listed, beat_this.set_folders(folders.listed), own)
    else:
        around = [] if any(map(is_audio, names)) else list(folders.listed)
    return Scope(home, names, fallback=Scope(folders.root, around, loose=True))


def usable(
    home: Uri, uris: list[Uri], folders: Folders, folds: bool
) -> Iterator[tuple[SplitFile, Scope]]:
    """Read a folder's `.split` files, but not those of other programs, which use that name too."""
    files = [file for uri in sorted(uris) if (file := _read_if_text(uri))]
    of_folds = [file for file in files if file.has_folds and folds]
    of_folds = [f for f in of_folds if posixpath.basename(f.uri) == _USUAL_FOLDS] or of_folds
    if len(of_folds) > 1:
        names = " and ".join(posixpath.basename(file.uri) for file in of_folds)
        raise DataError(f"{home}: has {names}; name the one to use {_USUAL_FOLDS}")
    scope = functools.cache(lambda: _scope(home, folders))
    for file in [*(file for file in files if not file.has_folds), *of_folds]:
        is_usual = posixpath.basename(file.uri) in (_USUAL, _USUAL_FOLDS)
        is_given, is_likely = folders.holds(home), file.has_folds or file.mentions_a_split()
        # Seeking a file's names lists its folder, which may be all of a user's home.
        is_ours = is_usual or (is_given and (is_likely or not file.lines))
        if is_ours or ((is_given or is_likely) and file.names_audio(scope().find)):
            yield file, scope()


def usable_beside(
    home: Uri, uris: list[Uri], above: set[Uri], audio: set[Uri], folds: bool
) -> Iterator[tuple[SplitFile, Scope]]:
    """Read those that name some of `audio`, as if the folder around both had been given."""
    root = max(above & with_parents([home]), key=len)
    inside = storage.join(root, "")
    ours = Scope(root, [p.removeprefix(inside) for p in audio if p.startswith(inside)], loose=True)
    # Only then is that folder listed, which may be all of a user's home.
    uris = [uri for uri in uris if (file := _read_if_text(uri)) and file.names_audio(ours.find)]
    if uris:
        yield from usable(home, uris, Folders(root, list(visible_files(root))), folds)


def _read_if_text(uri: Uri) -> SplitFile | None:
    try:
        return SplitFile.read(uri)
    except StorageError:
        raise
    except DataError:
        with storage.reading(uri), storage.open_file(uri) as file:
            letters = file.read(2**16).replace(b"\0", b"").lower()
        if posixpath.basename(uri) == _USUAL or b"test" in letters or b"train" in letters:
            raise
        return None
