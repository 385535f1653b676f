"""Reading an annotation file and refusing times that cannot be beats in seconds."""

import itertools
import math
import os
import re

import numpy as np

from beatssl.common.units import Seconds, Uri
from beatssl.corpora.annotations import (
    aist,
    beat_lists,
    columns,
    isophonics,
    jams,
    sonic_visualiser,
)
from beatssl.corpora.annotations.annotation import Annotation, Mark
from beatssl.corpora.annotations.bars import from_numbered_downbeats, with_added_beats
from beatssl.corpora.annotations.fields import read_label_text
from beatssl.corpora.annotations.positions import read_positions, stated_positions
from beatssl.errors import DataError

_OVERHANG: Seconds = 1.0  # decoders disagree on a file's length, and tappers add a last beat
_EARLIEST: Seconds = -0.5  # labels that were shifted to fit a decoder can begin before the audio
_LONGEST_INTERVAL: Seconds = 20.0  # in milliseconds or samples, any interval is above 100
_LONGEST_WHOLE_INTERVAL: Seconds = 6.0  # frame numbers are whole, and can be as close as 10
_LATEST_ONLY_BEAT: Seconds = 3600.0


def read_annotation(uri: Uri | os.PathLike[str], duration: Seconds | None = None) -> Annotation:
    """Read the beats in a text, JSON, JAMS or Sonic Visualiser layer file; an empty file has none.

    Raises `DataError`, naming the line, rather than guess. With the audio's `duration`, that
    includes beats more than a second past its end. Beats just before the audio are left out.
    """
    marks = from_numbered_downbeats(read_marks(os.fspath(uri)), sonic_visualiser.NEW_POINT)
    return checked_annotation(marks, duration)


def read_hints(
    uri: Uri | os.PathLike[str], duration: Seconds | None = None
) -> tuple[Annotation, list[str]]:
    """Read beats that may be few and far apart, and give `file: line N` for each.

    A beat whose position the file does not state has the position 0.
    """
    marks = read_marks(os.fspath(uri))
    _check_order(marks)
    check_end(marks, math.inf if duration is None else duration)
    marks = [mark for mark in marks if mark.time >= 0]
    times = np.array([mark.time for mark in marks], dtype=np.float64)
    return Annotation(times, stated_positions(marks)), [mark.source for mark in marks]


def read_marks(uri: Uri) -> list[Mark]:
    """Read the beats of a file in any format, as it states them."""
    text = read_label_text(uri)
    if re.search(r'^[^\S\n]*\{\s*["}]', text, re.MULTILINE):
        document = beat_lists.load(uri, text)
        is_list = isinstance(document, dict) and "beats" in document
        marks = beat_lists.parse(uri, document) if is_list else jams.parse(uri, text)
    elif re.match(r"\s*<(\?xml|!DOCTYPE|sv>)", text):
        marks = sonic_visualiser.parse(uri, text)
    elif aist.FILE_NAME.search(uri):
        marks = aist.parse(uri, text)
    elif isophonics.FILE_NAME.search(uri):
        marks = isophonics.parse(uri, text)
    else:
        marks = columns.parse(uri, text)
    return with_added_beats(marks, sonic_visualiser.NEW_POINT)


def checked_annotation(marks: list[Mark], duration: Seconds | None = None) -> Annotation:
    _check_order(marks)
    _check_unit(marks)
    if duration is not None:
        check_end(marks, duration)
    times, positions = np.array([m.time for m in marks], dtype=np.float64), read_positions(marks)
    heard = times >= 0
    return Annotation(times[heard], None if positions is None else positions[heard])


def _check_order(marks: list[Mark]) -> None:
    for mark in marks:
        if not math.isfinite(mark.time) or mark.time <= _EARLIEST:
            cause = "is negative" if mark.time < 0 else "is not a finite number"
            raise DataError(f"{mark.source}: the time {mark.time:g} {cause}")
    for before, mark in itertools.pairwise(marks):
        if mark.time <= before.time:
            cause = "is repeated" if mark.time == before.time else f"comes after {before.time:g}"
            raise DataError(f"{mark.source}: the time {mark.time:g} {cause}; times must ascend")


def _check_unit(marks: list[Mark]) -> None:
    times = np.array([mark.time for mark in marks])
    if len(times) > 1:
        limit = _LONGEST_INTERVAL if (times % 1).any() else _LONGEST_WHOLE_INTERVAL
        suspect = bool(np.median(np.diff(times)) > limit)
    else:
        suspect = bool((times > _LATEST_ONLY_BEAT).any())
    if suspect:
        mark = marks[:2][-1]
        raise DataError(
            f"{mark.source}: times such as {mark.time:g} look like milliseconds, samples or "
            "frames; give them in seconds"
        )


def check_end(marks: list[Mark], duration: Seconds) -> None:
    for mark in marks:
        if mark.time > duration + _OVERHANG:
            raise DataError(
                f"{mark.source}: the time {mark.time:g} is past the end of the audio "
                f"({duration:.1f} s)"
            )
