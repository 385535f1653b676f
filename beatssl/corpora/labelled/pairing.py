"""What a layout makes of a set's files."""

import posixpath
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from beatssl.corpora.files import preferred, without_extension

ANNOTATION_EXTENSIONS = (".beats", ".beat", ".jams", ".svl", ".csv", ".tsv", ".lab", ".txt")
"""In order of preference, where a track has several."""


class Pair(NamedTuple):
    """A track's name and its files, relative to the root. `audio` is None if there is none."""

    name: str
    annotation: str
    audio: str | None


def annotations_by_track(names: Iterable[str]) -> dict[str, str]:
    """The best annotation file for each path without extension; `a.beats.txt` is that of `a`."""
    candidates = defaultdict(list)
    for name in names:
        if posixpath.splitext(name)[1].lower() in ANNOTATION_EXTENSIONS:
            candidates[without_extension(name).removesuffix(".beats")].append(name)
    return {track: preferred(files, ANNOTATION_EXTENSIONS) for track, files in candidates.items()}
