"""Viterbi decoding of the bar-pointer model, a whole beat at a time.

Once a beat has begun at some tempo, its states are fixed until it ends. With observations taken
relative to "no beat", only its first few frames add to the score, so the score of the whole beat
is known at its first frame. It waits in a ring buffer until the beat ends. Work and back-pointers
are therefore per tempo, not per state, and the result is still the exact best path.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from beatssl.common.units import Array
from beatssl.decoding.search.guide import Guide
from beatssl.decoding.search.kernels import kernels_for
from beatssl.decoding.search.states import StateSpace


class Path(NamedTuple):
    """The best path as consecutive beats. Each array is `(beats,)`."""

    starts: Array
    """First frame of each beat. The first beat may have begun before frame 0."""
    tempi: Array
    """Its row in the state space."""
    positions: Array
    """Its place in the bar, from 0."""
    score: float
    """Log probability, less that of observing "no beat" in every frame."""


def best_path(
    gains: Array,
    rows: Sequence[int],
    space: StateSpace,
    widths: Array | None = None,
    *,
    groups: Sequence[int] = (1,),
    guide: Guide | None = None,
) -> Path:
    """Find the most probable path through bars of `len(rows)` beats, from a uniform start.

    `gains` is `(kinds, frames)`, finite, with at least one frame: the log likelihood of each kind
    of beat less that of no beat. Beat `b` of the bar observes `gains[rows[b]]`, for
    `widths[b, tempo]` frames if `widths` is given and `space.widths[tempo]` if not.

    `groups` gives the relative lengths of unequal beats, such as `(2, 2, 3)`. A tempo is then that
    of the shortest.
    """
    if gains.ndim != 2 or not gains.shape[1]:
        raise ValueError(f"gains have shape (kinds, frames > 0), not {gains.shape}")
    if not len(rows) or min(rows) < 0 or max(rows) >= len(gains):
        raise ValueError(f"rows {rows} do not index {len(gains)} kinds of beat")
    frames, tempi = gains.shape[1], len(space.intervals)
    widths = np.broadcast_to(space.widths if widths is None else widths, (len(rows), tempi))
    lengths = np.broadcast_to(np.divide(groups, min(groups)), len(rows))
    intervals = np.rint(lengths[:, None] * space.intervals).astype(np.int64)
    bonus, band = guide or (np.empty((len(gains), 0)), np.empty((2, 0)))
    if guide and (bonus.shape != gains.shape or band.shape != (2, frames)):
        raise ValueError(f"a guide does not fit gains of shape {gains.shape}")
    allowed = [
        space.intervals.searchsorted(band[0]),
        space.intervals.searchsorted(band[1], "right"),
    ]
    came_from = np.empty((len(rows), tempi, frames), np.min_scalar_type(tempi - 1))
    forward, backtrack = kernels_for(came_from.size * tempi)
    ring = forward(
        np.ascontiguousarray(gains, np.float64),
        np.array(rows, np.int64),
        intervals,
        np.array(widths, np.int64, order="C"),
        space.log_change,
        space.reach,
        np.ascontiguousarray(bonus, np.float64),
        np.array(allowed, np.int64),
        came_from,
    )
    steps, score = backtrack(ring, came_from, intervals)
    states = intervals.sum()
    return Path(steps[:, 0], steps[:, 1], steps[:, 2], float(score - np.log(states)))
