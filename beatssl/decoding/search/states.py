"""The state space and tempo transitions of Krebs, Böck and Widmer (ISMIR 2015).

A tempo is a whole number of frames a beat, its interval, and has one state for each of those
frames. Within a beat the state steps forward; the tempo changes only between beats.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from beatssl.common.units import Array, Seconds
from beatssl.decoding.config import DecoderConfig

_LEAST_RANGE = 1.05  # music at a stated tempo strays to about this factor either side of it
_ROUNDING = 0.5  # frames of a change in interval that are put down to rounding
_FASTEST_CHANGE = 25.0  # nats: dearer changes of tempo are ruled out, which saves time


@dataclass(frozen=True)
class StateSpace:
    """Read-only tables with one row a tempo, fastest first."""

    intervals: Array
    """`(tempi,)`: frames in a beat."""
    widths: Array
    """`(tempi,)`: frames at the start of a beat in which the activation should be high."""
    log_change: Array
    """`(tempi, tempi)`: log probability that the column's tempo follows the row's."""
    reach: Array
    """`(tempi, 2)`: the half-open range of rows in which a column of `log_change` is finite."""

    def log_prior(self, tempi: Array) -> float:
        """Return the log probability of the changes of tempo in a sequence of rows."""
        return float(self.log_change[tempi[:-1], tempi[1:]].sum())


@lru_cache(maxsize=64)
def state_space(fps: float, config: DecoderConfig) -> StateSpace:
    """Build the states for `fps` frames a second. An impossible tempo range is a `ConfigError`."""
    intervals = _intervals(*config.interval_range(fps), config.num_tempi)
    return _space(intervals, _log_change(intervals, config.transition_lambda), config)


@lru_cache(maxsize=64)
def tolerant_space(fps: float, config: DecoderConfig, slowest: Seconds = math.inf) -> StateSpace:
    """Build a state space that is fair to a tempo between two whole numbers of frames.

    The range is rounded outwards and a narrow one is widened, so that music within it can always
    be followed. Beats longer than `slowest` are left out, as far as an octave of tempi remains.
    """
    shortest, longest = config.interval_range(fps)
    centre = math.sqrt(shortest * longest)
    shortest = max(math.floor(min(shortest, centre / _LEAST_RANGE)), 2)
    longest = min(max(longest, centre * _LEAST_RANGE), max(slowest * fps, 2 * shortest))
    intervals = _intervals(shortest, math.ceil(longest), config.num_tempi)
    change = np.maximum(np.abs(intervals - intervals[:, None]) - _ROUNDING, 0) / intervals[:, None]
    costs = config.transition_lambda * change
    # The next interval stays in reach, however short the beat.
    costs[(costs > _FASTEST_CHANGE) & (np.abs(intervals - intervals[:, None]) > 1)] = np.inf
    return _space(intervals, -costs - np.log(np.exp(-costs).sum(axis=1, keepdims=True)), config)


def _space(intervals: Array, log_change: Array, config: DecoderConfig) -> StateSpace:
    widths = np.array([_width(frames, config.observation_lambda) for frames in intervals])
    reach = np.array(
        [np.flatnonzero(finite)[[0, -1]] + (0, 1) for finite in np.isfinite(log_change.T)]
    )
    for table in (intervals, widths, log_change, reach):
        table.setflags(write=False)
    return StateSpace(intervals, widths, log_change, reach)


@lru_cache(maxsize=64)
def bar_widths(fps: float, config: DecoderConfig) -> Array:
    """Return `StateSpace.widths` for each beat of the longest bar, as `(beats, tempi)`.

    Rows differ only where a frame lies exactly on the edge of the opening part. As in madmom, the
    rounding of its position in the bar then decides.
    """
    intervals = state_space(fps, config).intervals
    widths = np.array(
        [
            [_width(frames, config.observation_lambda, beat) for frames in intervals]
            for beat in range(max(config.bar_lengths))
        ]
    )
    widths.setflags(write=False)
    return widths


def _intervals(shortest: float, longest: float, wanted: int | None) -> Array:
    """List every whole interval, or the coarsest logarithmic grid with `wanted` distinct ones."""
    every = np.arange(round(shortest), round(longest) + 1)
    if wanted is not None and wanted < len(every):
        # Rounding merges neighbours. A grid of 16 points a frame resolves any permitted range.
        for points in range(wanted, 16 * len(every)):
            grid = 2.0 ** np.linspace(np.log2(shortest), np.log2(longest), points)
            distinct = np.unique(np.rint(grid).astype(np.int64))
            if len(distinct) >= wanted:
                return distinct
    return every


def _width(interval: int, observation_lambda: float, beat: int = 0) -> int:
    phases = (beat + np.arange(interval) * (1 / interval)) % 1
    return int(np.count_nonzero(phases < 1 / observation_lambda))


def _log_change(intervals: Array, transition_lambda: float) -> Array:
    """Return the log probability of each change of tempo.

    It is exponential in the relative change of interval, and cut off at the precision of a double.
    """
    weights = np.exp(-transition_lambda * np.abs(intervals / intervals[:, None] - 1))
    weights = np.where(weights > np.finfo(np.float64).eps, weights, 0.0)
    with np.errstate(divide="ignore"):
        return np.log(weights / weights.sum(axis=1, keepdims=True))
