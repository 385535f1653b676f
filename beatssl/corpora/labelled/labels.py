"""Gathering a track's beats and tempo from its label files and from the set's tables."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from beatssl.common.units import Bpm, Uri
from beatssl.corpora.annotations import Annotation, read_annotation, read_tempo
from beatssl.corpora.annotations.tempo import is_tempo_only, states_tempo
from beatssl.corpora.annotations.tempo_table import read_tempo_table
from beatssl.corpora.names import AudioIndex
from beatssl.errors import DataError


class Stated(NamedTuple):
    path: Uri
    tempo: Bpm


class Labels(NamedTuple):
    path: Uri
    annotation: Annotation
    tempo: Bpm | None
    has_beats: bool
    line: int | None = None


class Tables(NamedTuple):
    paths: list[Uri]
    tempi: dict[str, Stated]
    """By the audio's name."""
    without_audio: list[str]


def read_labels(files: Sequence[Uri], listed: Stated | None) -> Labels | None:
    """From a track's own `files`, best first, or else its row in a table. None if unlabelled.

    The best source of a tempo decides even if it says 0, so a revision can withdraw a label.
    """
    stated = listed
    source = next(filter(states_tempo, files), None)
    if source:
        tempo = read_tempo(source)
        stated = Stated(source, tempo) if tempo else None
    beats = next((file for file in files if not is_tempo_only(file)), None)
    if beats:
        annotation = read_annotation(beats)
        if len(annotation.times) or not stated:
            return Labels(beats, annotation, stated.tempo if stated else None, True)
    return Labels(stated.path, Annotation(np.empty(0)), stated.tempo, False) if stated else None


def read_tables(candidates: Iterable[tuple[Uri, AudioIndex]]) -> Tables:
    """The tempi in those of `candidates` that are tempo tables, each of its own audio."""
    tables = Tables([], {}, [])
    for uri, audio in candidates:
        rows = read_tempo_table(uri)
        if rows:
            tables.paths.append(uri)
        for source, name, tempo in rows:
            if tempo is None:
                continue
            found = audio.find(name, source, folders=False)
            if not found:
                tables.without_audio.append(f"{source} ({name})")
            for file in found:
                first = tables.tempi.setdefault(file, Stated(uri, tempo))
                if first.tempo != tempo:
                    raise DataError(
                        f"{source}: '{name}' has the tempo {tempo:g}, "
                        f"but {first.tempo:g} in {first.path}"
                    )
    return tables
