"""Reads the hints that a user gives, from annotation files or from Python, and checks them."""

import os
import posixpath
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from beatssl.common import storage
from beatssl.common.units import Seconds, Uri
from beatssl.corpora import AudioFile, written
from beatssl.corpora.annotations import read_hints
from beatssl.corpora.files import visible_files, without_extension
from beatssl.corpora.labelled.pairing import is_label, label_stem
from beatssl.decoding import Hints
from beatssl.decoding.groupings import MOST_BEATS
from beatssl.errors import ConfigError, DataError

_SAME: Seconds = 0.03  # two files that give a beat agree on it so closely
_SHORTEST_BEAT: Seconds = 0.1
_OVERHANG: Seconds = 0.1  # decoders disagree on a file's length
_FORMS = "an annotation file, times in seconds, (time, position) pairs, or (times, positions)"


class Hint(NamedTuple):
    time: Seconds
    position: int
    """In the bar, or 0 if it is not given."""
    source: str
    """Such as `file: line N`."""


def _in_file(uri: Uri) -> list[Hint]:
    if not storage.is_file(storage.absolute(uri)):
        raise ConfigError(f"{uri}: no such file of hints")
    beats, sources = read_hints(storage.absolute(uri))
    positions = [0] * len(sources) if beats.positions is None else beats.positions.tolist()
    return list(map(Hint, beats.times.tolist(), positions, sources))


def _in_values(given: Any) -> list[Hint]:
    """Read times, pairs of a time and a position, or a tuple of the times and the positions."""
    if hasattr(given, "positions"):  # a `Rhythm` or an `Annotation`
        given = given.beats if hasattr(given, "beats") else given.times, given.positions
    if isinstance(given, tuple) and len(given) == 2 and given[1] is None:
        given = given[0]
    try:
        table = np.atleast_1d(np.array(given, np.float64))  # in which None is NaN
    except (TypeError, ValueError):
        raise ConfigError(f"hints: give {_FORMS}") from None
    if table.ndim == 1:
        table = np.column_stack([table, np.zeros(len(table))])
    elif len(table) == 2 and (
        table.shape[1] != 2 or (isinstance(given, tuple) and not (table[1] % 1 > 0).any())
    ):
        table = table.T
    if table.ndim != 2 or table.shape[1] != 2:
        raise ConfigError(f"hints: give {_FORMS}")
    hints = []
    for index, (time, position) in enumerate(table.tolist()):
        position = 0.0 if np.isnan(position) else position
        if not 0 <= time < np.inf or position not in range(MOST_BEATS + 1):
            raise DataError(f"hints[{index}]: ({time:g}, {position:g}) is no time and position")
        hints.append(Hint(time, int(position), f"hints[{index}]"))
    return hints


def _as_arrays(hints: Sequence[Hint]) -> Hints:
    return Hints(np.array([each.time for each in hints]), np.array([h.position for h in hints]))


def _contradiction(hint: Hint, other: Hint) -> DataError:
    return DataError(
        f"{hint.source}: the hint at {hint.time:g} s contradicts the one at {other.time:g} s "
        f"({other.source})"
    )


def _merged(lists: Sequence[list[Hint]]) -> list[Hint]:
    """Join the hints of several files in time order, with each beat once."""
    merged: list[Hint] = []
    for hint in sorted(hint for each in lists for hint in each):
        if not merged or hint.time - merged[-1].time >= _SHORTEST_BEAT:
            merged.append(hint)
        elif (
            len(lists) == 1
            or hint.time - merged[-1].time > _SAME
            or len({hint.position, merged[-1].position} - {0}) > 1
        ):
            raise _contradiction(hint, merged[-1])
        elif hint.position:
            merged[-1] = hint
    times = np.array([hint.time for hint in merged])
    for own in map(sorted, filter(None, lists)):  # no file may add a beat between two of another
        hints = _as_arrays(own)
        for passage in hints.passages:
            places = hints.nearest(times)[passage]
            for skip in np.flatnonzero(np.diff(places) > 1).tolist():
                raise _contradiction(merged[places[skip] + 1], own[passage][skip])
    return merged


def gather(given: Any) -> list[Hint]:
    """Read hints in any form that a `Tracker` takes. Raises `DataError` if they disagree."""
    if given is None:
        return []
    paths = [given] if isinstance(given, str | os.PathLike) else given
    if isinstance(paths, list | tuple) and all(isinstance(p, str | os.PathLike) for p in paths):
        return _merged([_in_file(os.fspath(path)) for path in paths])
    return _merged([_in_values(given)])


def for_audio(hints: Sequence[Hint], duration: Seconds) -> Hints:
    """Turn one or more hints into the decoder's. Raises `DataError` for one past the end."""
    for hint in hints:
        if hint.time > duration + _OVERHANG:
            raise DataError(
                f"{hint.source}: the hint at {hint.time:g} s is past the end of the audio "
                f"({duration:.1f} s)"
            )
    return _as_arrays(hints)


def _key(name: str) -> str:
    return unicodedata.normalize("NFC", name)


def _listed(place: Uri) -> dict[str, Uri]:
    """List the annotation files of a folder by name, without unchanged results of `track`."""
    root = storage.absolute(place)
    if storage.is_file(root):
        return {posixpath.basename(root): root}
    files = {
        name: entry.path
        for name, entry in visible_files(root).items()
        if (is_label(name) or name.endswith(".json"))
        and not name.lower().endswith((".bpm", ".bpm.txt", ".mirex", "suggestions.json"))
    }
    if not files:
        cause = "holds no annotation file" if storage.is_dir(root) else "no such file or folder"
        raise ConfigError(f"{place}: {cause}; --hints needs beats")
    results = written.unchanged(files.values())
    return {name: uri for name, uri in files.items() if uri not in results}


def match(places: Sequence[Uri], files: Sequence[AudioFile]) -> dict[Uri, tuple[Uri, ...]]:
    """Give the hint files of each audio file, by its path, from files and folders of them.

    A file is named after its audio, with or without folders and extension. One that is given
    with a single audio file may have any name. Raises `ConfigError` for one that fits none, or
    several, and `DataError` for hints that cannot be read or that disagree.
    """
    owners, found = defaultdict[str, set[Uri]](set), defaultdict[Uri, list[Uri]](list)
    for file in files if places else ():
        parts = _key(file.path).split("/")
        for ending in ("/".join(parts[first:]) for first in range(1, len(parts))):
            owners[ending].add(file.path)
            owners[without_extension(ending)].add(file.path)
    for place in places:
        for name, uri in sorted(_listed(place).items()):
            stem = _key(label_stem(name))
            fits = owners.get(stem) or owners.get(posixpath.basename(stem), set())
            if len(files) == 1 and uri == storage.absolute(place):
                fits = {files[0].path}
            elif len(fits) > 1:  # `a.beats` is for `a.wav` rather than for `live/a.wav`
                fits = {file.path for file in files if without_extension(file.name) == stem} or fits
            if len(fits) != 1:
                cause = (
                    f"fits {' and '.join(sorted(fits)[:2])}" if fits else "matches no audio file"
                )
                raise ConfigError(f"{uri}: {cause}; name hints after their audio")
            found[min(fits)].append(uri)
    for uris in found.values():
        gather(uris)
    return {audio: tuple(dict.fromkeys(uris)) for audio, uris in found.items()}
