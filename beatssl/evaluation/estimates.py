"""Finding and reading the results that any tracker wrote into a folder."""

import posixpath
import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from beatssl.common import storage
from beatssl.common.units import Uri
from beatssl.corpora import LabelledTrack, read_annotation
from beatssl.corpora.annotations import beat_lists, jams, read_tempo
from beatssl.corpora.annotations.fields import read_label_text
from beatssl.corpora.files import visible_files
from beatssl.errors import ConfigError, DataError
from beatssl.models.spec import Task
from beatssl.rhythm import Rhythm

_SUFFIXES = (
    *(r"\.beats", r"\.json", r"\.txt", r"\.csv", r"\.jams", r"\.(beat|svl|tsv|lab)"),
    r"\.beats\.txt",  # madmom
    r"_vamp_[^/]*_beats\.csv",  # Sonic Annotator
    r"[-_. ](beats?|labels?)\.(txt|csv|tsv|json)",
    r"\.bpm(\.txt)?",
)
"""What may follow a track's name, best first."""


def read_estimates(tracks: Sequence[LabelledTrack], folder: Uri) -> list[Rhythm | None]:
    """Read each track's estimate, or give None for a track that has none."""
    if not storage.is_dir(folder := storage.absolute(folder)):
        raise ConfigError(f"{folder}: no such folder")
    endings = _by_ending(folder)
    paths = [_find(track, endings) for track in tracks]
    if not (found := [path for path in paths if path]):
        example = tracks[0].name
        raise DataError(f"{folder}: holds no estimate named after any track, such as {example}")
    if len(set(found)) < len(found):
        twice = max(found, key=found.count)
        raise DataError(f"{twice}: fits several tracks; keep their sub-folders")
    return [_read(path) if path else None for path in paths]


def task_of(estimates: Sequence[Rhythm]) -> Task:
    """Infer from a tracker's results what it was trying to find."""
    if not any(len(rhythm.beats) for rhythm in estimates) and any(r.tempo for r in estimates):
        return "tempo"
    return "joint" if any(len(rhythm.downbeats) for rhythm in estimates) else "beats"


def _by_ending(folder: Uri) -> dict[str, list[Uri]]:
    """Index a folder's estimates by every ending of their path.

    That lets a track find its estimate whichever folder the tracker was run on.
    """
    files, by_stem = visible_files(folder), dict[str, Uri]()
    for suffix in _SUFFIXES:
        for name, entry in sorted(files.items()):
            if match := re.search(f"{suffix}$", name, re.IGNORECASE):
                by_stem.setdefault(f"/{name[: match.start()]}", entry.path)
    endings = defaultdict(list)
    for stem, path in sorted(by_stem.items()):
        parts = stem.split("/")  # the whole relative path begins with "/"
        for first in range(len(parts)):
            endings["/".join(parts[first:])].append(path)
    return endings


def _find(track: LabelledTrack, endings: dict[str, list[Uri]]) -> Uri | None:
    stem = posixpath.splitext(track.audio_name)[0]
    parts = stem.split("/")
    shorter = ["/" + "/".join(parts[first:]) for first in range(len(parts))]
    for name in (f"/{track.audio_name}", *shorter, f"/{track.name}", stem, track.name):
        if len(endings.get(name, [])) == 1:
            return endings[name][0]
    return None


def _read(path: Uri) -> Rhythm:
    if path.lower().endswith((".bpm", ".bpm.txt")):
        try:  # a lone number is taken however wrong it is
            return Rhythm(np.zeros(0), tempo=float(read_label_text(path).replace(",", ".")))
        except ValueError:
            return Rhythm(np.zeros(0), tempo=read_tempo(path))
    annotation, tempo = read_annotation(path), None
    if path.lower().endswith(".jams"):
        tempo = jams.parse_tempo(path, read_label_text(path))
    elif path.lower().endswith(".json"):
        document = beat_lists.load(path, read_label_text(path))
        tempo = document.get("bpm") if isinstance(document, dict) else None
        if not isinstance(tempo, int | float | None):
            raise DataError(f"{path}: `bpm` must be a number")
    return Rhythm(annotation.times, annotation.positions, tempo=tempo)
