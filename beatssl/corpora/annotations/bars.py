"""Counting positions in the bar where a file does not give every one."""

import itertools
import re
import statistics
from collections.abc import Iterable

import numpy as np

from beatssl.common.units import Seconds
from beatssl.corpora.annotations.annotation import Mark
from beatssl.corpora.annotations.positions import LONGEST_BAR, read_positions, whole_number
from beatssl.errors import DataError

_USUAL_BAR = 4
_MOST_ADDED = 3
_LONGEST_NUMBERED_BAR = 15  # longer stretches with a number are phrases or sections
_SAME_BEAT: Seconds = 0.07
_DOWNBEAT_WORDS = {"db", "down", "downbeat"}
_BEAT_WORDS = {"", "b", "br", "beat"}  # ASAP writes bR for a beat whose place is uncertain


def counted(marks: list[Mark], downbeats: Iterable[int]) -> list[Mark]:
    """Label `marks` from the indices of the downbeats, unless those have long gaps.

    Beats before the first downbeat end a bar as long as the one that follows.
    """
    starts = sorted({index for index in downbeats if 0 <= index < len(marks)})
    positions: list[int] = []
    for start, end in zip(starts, [*starts[1:], len(marks)], strict=False):
        if not positions:
            length = max(end - start, start + 1)
            positions += range(length - start + 1, length + 1)
        positions += range(1, end - start + 1)
    if not positions or max(positions) > LONGEST_BAR:
        return [mark._replace(labels=[]) for mark in marks]
    pairs = zip(marks, positions, strict=True)
    return [mark._replace(labels=[str(p)], is_counted=p > 1) for mark, p in pairs]


def counted_from_times(marks: list[Mark], downbeats: Iterable[Seconds]) -> list[Mark]:
    """Label `marks` from a list of downbeats, each of which is within 70 ms of its beat."""
    times = np.array([mark.time for mark in marks])
    offsets = (np.abs(times - downbeat) for downbeat in downbeats)
    return counted(marks, (int(o.argmin()) for o in offsets if o.min() <= _SAME_BEAT))


def from_numbered_downbeats(marks: list[Mark], blank: str) -> list[Mark]:
    """Count positions where only the downbeats have a label: 1, or the number of their bar."""
    labels = {
        i: text for i, m in enumerate(marks) if (text := "".join(m.labels)) not in ("", blank)
    }
    numbers = [whole_number(label.removesuffix(".1")) for label in labels.values()]
    bars = [after - before for before, after in itertools.pairwise(labels)]
    if not bars or min(bars) < 2 or numbers[0] is None:
        return marks
    is_count = numbers == [*range(numbers[0], numbers[0] + len(numbers))]
    if set(numbers) != {1} and not (is_count and max(bars) <= _LONGEST_NUMBERED_BAR):
        return marks
    if not (found := counted(marks, labels))[0].labels:
        source = marks[next(iter(labels))].source
        raise DataError(f"{source}: only some downbeats are marked; mark all of them, or none")
    return found


def from_words(marks: list[Mark]) -> list[Mark]:
    """Count positions for labels such as `b` and `db`. ASAP adds a metre and a key: `db,4/4,0`."""
    for column in itertools.zip_longest(*(mark.labels for mark in marks), fillvalue=""):
        kinds = [re.split("[,;]", label)[0].strip().lower() for label in column]
        downbeats = [index for index, kind in enumerate(kinds) if kind in _DOWNBEAT_WORDS]
        unknown = [i for i, kind in enumerate(kinds) if kind not in _DOWNBEAT_WORDS | _BEAT_WORDS]
        if not downbeats or len(unknown) * 2 > len(marks) or read_positions(marks) is not None:
            continue
        if unknown:
            source, label = marks[unknown[0]].source, column[unknown[0]]
            raise DataError(f"{source}: {label[:40]!r} is neither a beat (b) nor a downbeat (db)")
        return counted(marks, downbeats)
    return marks


def with_added_beats(marks: list[Mark], blank: str) -> list[Mark]:
    """Count positions from the downbeats, if an editor added beats with the label `blank`.

    An added beat makes the numbers after it wrong. A long run of such beats might hide a downbeat,
    and is left as it is.
    """
    labels = [" ".join(mark.labels) for mark in marks]
    gaps = [len(list(run)) for label, run in itertools.groupby(labels) if label == blank]
    numbered = all(label.isdecimal() and int(label) for label in labels if label != blank)
    if not gaps or max(gaps) > _MOST_ADDED or not numbered or "1" not in labels:
        return marks
    return counted(marks, (index for index, label in enumerate(labels) if label == "1"))


def filled(marks: list[Mark], blank: str) -> list[Mark]:
    """Give a position to each of `marks` whose label is `blank`, unless none has a position.

    It is counted back from the next position or, at the end, on from the last.
    """
    numbers = (whole_number("".join(mark.labels)) for mark in marks)
    known = {index: number for index, number in enumerate(numbers) if number is not None}
    gaps = [index for index, mark in enumerate(marks) if " ".join(mark.labels) == blank]
    if not known or not gaps:
        return marks
    if set(known.values()) == {1} and len(known) <= len(gaps) == len(marks) - len(known):
        return counted(marks, known)  # only the downbeats are labelled
    ends = [known[i] for i, j in itertools.pairwise(known) if j == i + 1 and known[j] == 1]
    bar = max(statistics.mode(ends) if ends else max(_USUAL_BAR, *known.values()), 1)
    marks = list(marks)
    for index in gaps:
        anchor = next((i for i in known if i > index), max(known))
        position = (known[anchor] + index - anchor - 1) % bar + 1
        marks[index] = marks[index]._replace(labels=[str(position)], is_counted=True)
    return marks
