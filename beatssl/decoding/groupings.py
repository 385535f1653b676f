"""Bars of unequal beats, which are written as the eighths in each beat: `2+2+3`."""

import itertools
import re
from typing import Any

import numpy as np

from beatssl.common.units import Array, Times
from beatssl.rhythm import spelled

Metre = int | str
"""A number of equal beats in a bar, or a grouping."""

MOST_BEATS = 24
_UNEQUAL = 1.22  # a beat that is this much longer than the bar's shortest is of another group
_LONGEST_GROUP = 4  # that is read from beat times
_LOOSE = 0.1  # of its length: how far a played beat may be from its share of the bar


def checked_metre(value: Any) -> Metre:
    """Read a number of beats or a grouping, as a user types it. Raises `ValueError`."""
    text = "".join(str(value).split())
    if re.fullmatch(r"[1-8](\+[1-8])+", text) and text.count("+") < MOST_BEATS:
        return text
    if re.fullmatch(r"[0-9]{1,2}(\.0)?", text) and 2 <= float(text) <= MOST_BEATS:
        return int(float(text))
    raise ValueError(
        f"a bar has 2 to {MOST_BEATS} beats, as in 4, or a grouping of 1 to 8 eighths for each of "
        f"them, as in 2+2+3, not {value!r}"
    )


def groups_of(metre: Metre) -> tuple[int, ...]:
    """Give the relative length of each beat of a bar.

    >>> groups_of("2+2+3"), groups_of(3)
    ((2, 2, 3), (1, 1, 1))
    """
    return (1,) * metre if isinstance(metre, int) else tuple(map(int, metre.split("+")))


def grouping_of(metre: Metre) -> tuple[int, ...] | None:
    """Give the groups of a grouping, or `None` for a bar of equal beats."""
    return None if isinstance(metre, int) else groups_of(metre)


def metre_of(intervals: Array, loose: float = _LOOSE) -> Metre:
    """Name the bar whose beats last `intervals`: a grouping if one fits, or else their number."""
    short = intervals[intervals < _UNEQUAL * intervals.min()].mean()
    groups = np.rint(2 * intervals / short).astype(np.int64)
    error = np.abs(intervals / intervals.sum() * groups.sum() / groups - 1).max()
    fits = 3 in groups and groups.max() <= _LONGEST_GROUP and error < loose
    return spelled(groups.tolist()) if fits else len(intervals)


def bar_metres(times: Times, positions: Array) -> list[Metre]:
    """Name each whole bar of 2 to 24 beats, as `beats_per_bar` would.

    >>> bar_metres(np.array([0, 0.4, 0.8, 1.4, 1.8, 2.2]), np.array([1, 2, 3, 1, 2, 1]))
    ['2+2+3', 2]
    """
    return [
        metre_of(np.diff(times[first : stop + 1]))
        for first, stop in itertools.pairwise(np.flatnonzero(positions == 1).tolist())
        if 2 <= stop - first <= MOST_BEATS and positions[stop - 1] == stop - first
    ]
