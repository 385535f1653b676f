"""Names the results of many audio files, so that no two share a name."""

import posixpath
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence

from beatssl.corpora import AudioFile


def output_stems(files: Sequence[AudioFile]) -> list[str]:
    """Name each file's results by its name without the extension.

    Sub-folders are kept, and no two names are the same.

    Where they would be, on any file system, they keep the extension, then more of the path.
    """
    common = posixpath.commonprefix([file.path for file in files]).rpartition("/")[0]
    longer_names: list[Callable[[AudioFile], str]] = [
        lambda file: file.name,
        lambda file: file.path.removeprefix(common).replace("://", "/").lstrip("/"),
    ]
    stems = [posixpath.splitext(file.name)[0] for file in files]
    for longer in longer_names:
        uses = Counter(map(_folded, stems))
        pairs = zip(stems, files, strict=True)
        stems = [stem if uses[_folded(stem)] == 1 else longer(file) for stem, file in pairs]
    taken: set[str] = set()
    for index, stem in enumerate(stems):
        while _folded(stem) in taken:
            stem += "_"
        taken.add(_folded(stem))
        stems[index] = stem
    return stems


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
