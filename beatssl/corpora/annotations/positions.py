"""Finding positions in the bar among the labels of beats."""

import itertools
import re
import statistics
from collections.abc import Sequence

import numpy as np

from beatssl.common.units import Array
from beatssl.corpora.annotations.annotation import Mark
from beatssl.errors import DataError

LONGEST_BAR = 32
_STRIDES = (2, 3, 4)
_BAR_AND_BEAT = re.compile(r"\d+[.,:|]([1-9]\d?)")
_EXPONENT = re.compile(r"\d\.\d+[eE]\+\d+")  # as numpy.savetxt writes every number

Column = list[int | None]


def read_positions(marks: list[Mark]) -> Array | None:
    """Read the column of labels that best counts bars; None if no column holds positions."""
    rows = (mark.labels for mark in marks)
    texts = itertools.zip_longest(*rows, fillvalue="")
    columns = [column for column in map(_numbers, texts) if _might_be_positions(column)]
    if not columns:
        return None
    best = max(columns, key=_counting)
    for mark, position in zip(marks, best, strict=True):
        if position is None:
            raise DataError(f"{mark.source}: no position in the bar, though other beats have one")
        _check_range(mark, position)
    if len(best) > 4 and _counting(best) < 0.5:
        raise DataError(f"{marks[0].source}: the labels do not count beats in bars (1, 2, 3, 1...)")
    return np.array(best, dtype=np.int64)


def stated_positions(marks: list[Mark]) -> Array | None:
    """Read the positions that a few scattered beats state, with 0 for a beat that states none."""
    texts = list(itertools.zip_longest(*(mark.labels for mark in marks), fillvalue=""))
    in_bars = (c for c in texts if all(_BAR_AND_BEAT.fullmatch(label) for label in c if label))
    columns = [*map(_numbers, texts), *(c for c in map(_beats_after_bars, in_bars) if 1 in c)]
    columns = [
        c
        for c in columns
        if (known := [n for n in c if n is not None]) and _might_be_positions(known)
    ]
    if not columns:
        return None
    best = max(columns, key=_counting)
    for mark, position in zip(marks, best, strict=True):
        _check_range(mark, 1 if position is None else position)
    return np.array([0 if m.is_counted else p or 0 for m, p in zip(marks, best, strict=True)])


def _check_range(mark: Mark, position: int) -> None:
    if not 1 <= position <= LONGEST_BAR:
        raise DataError(
            f"{mark.source}: {position} is not a position in the bar; the downbeat is 1"
        )


def is_bar_and_beat(labels: Sequence[str]) -> bool:
    """Tell whether labels are positions with the bar's number in front, as in `12.3`."""
    beats = _beats_after_bars(labels)
    return 1 in beats and _counting(beats) > 0.75


def _beats_after_bars(labels: Sequence[str]) -> Column:
    plain = (f"{float(label):g}" if _EXPONENT.fullmatch(label) else label for label in labels)
    return [int(match[1]) if match else None for match in map(_BAR_AND_BEAT.fullmatch, plain)]


def _numbers(labels: tuple[str, ...]) -> Column:
    """Read positions written as `3`, `3.0` or `12.3`."""
    return _beats_after_bars(labels) if is_bar_and_beat(labels) else list(map(whole_number, labels))


def whole_number(label: str) -> int | None:
    try:
        number = float(label.replace(",", "."))
    except ValueError:
        return None
    return int(number) if number.is_integer() else None


def _might_be_positions(column: Sequence[int | None]) -> bool:
    """Tell whether a column could hold positions in the bar.

    Text cannot, and nor can a constant, or a count of the beats that never starts again.
    """
    numbers = [number for number in column if number is not None]
    if len(numbers) * 5 < len(column):  # fewer than if only the downbeats were labelled
        return False
    steps = {after - before for before, after in itertools.pairwise(numbers)}
    return not ((steps == {1} and numbers[-1] > 12) or (steps == {0} and numbers[0] != 1))


def _counting(column: Column) -> float:
    """Measure the share of steps that go on in the bar or back to the downbeat.

    A step goes on by one, or by the stride of a piece counted in half time: 1 3 5, or 1 4.
    """
    pairs = [(a, b) for a, b in itertools.pairwise(column) if a is not None and b is not None]
    strides = [after - 1 for before, after in pairs if before == 1 and after - 1 in _STRIDES]
    stride = statistics.mode(strides or [1])
    steps = sum(
        after in (1, before + 1) or (after == before + stride and (before - 1) % stride == 0)
        for before, after in pairs
    )
    return steps / max(len(column) - 1, 1)
