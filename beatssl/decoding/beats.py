"""What a decoder returns."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from beatssl.common.units import Array, Seconds, Times


class Break(NamedTuple):
    """Lies between the clear beats at `start` and `end`, which are `intervals` beats apart."""

    start: Seconds
    end: Seconds
    intervals: int
    sequenced: bool
    """Whether the music at both sides keeps time as a machine does."""


@dataclass(frozen=True)
class Beats:
    """Holds beat `times` in seconds and, where known, their `positions` in the bar, from 1."""

    times: Times
    positions: Array | None = None
    strengths: Array | None = None
    """The activation at each beat, from 0 to 1. `decode` always gives it."""
    confidence: float | None = None
    """In the beats as a whole, from 0 to 1. `decode` always gives it."""
    off_grid: float | None = None
    """If the times are a fitted grid: the share of the music's beats that it misses."""
    breaks: tuple[Break, ...] = ()
    """The stretches through which the `flexible` decoder carried the pulse."""
    grouping: tuple[int, ...] | None = None
    """If the beats are unequal: the eighths in each beat of a bar, such as `(2, 2, 3)`."""
    misfit: str | None = None
    """If no metre fits the hints: a line that says where."""


def no_beats(positions: bool) -> Beats:
    """Return an empty result, with an empty array of positions if `positions` is true."""
    return Beats(np.empty(0), np.empty(0, np.int64) if positions else None)
