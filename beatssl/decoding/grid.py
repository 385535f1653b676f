"""One even grid through beats, for music that keeps a constant tempo."""

from typing import NamedTuple

import numpy as np

from beatssl.common.units import Array, Seconds, Times
from beatssl.decoding.beats import Beats
from beatssl.decoding.config import DecoderConfig
from beatssl.rhythm import even_pulse, usual_interval

_SEARCH = 0.04  # the grid's tempo lies this near to the beats' usual one
_STEPS_A_BEAT = 16
_PADDING = 8  # the search then misses the phase at either end by a small part of a beat at most
_ON_GRID: Seconds = 0.05
_SLIGHT: Seconds = 0.025


class Grid(NamedTuple):
    times: Times
    stray: float
    """The share of the beats, by strength, that lie over 50 ms from it."""


def fit_grid(times: Times, strengths: Array, config: DecoderConfig, duration: Seconds) -> Grid:
    """Fit the even grid that meets most of two or more beats, from the first of them to the last.

    Beats that were missed, added or misplaced do not move it.
    """
    weights = strengths + 1e-6
    interval, origin = _strongest_pulse(times, weights)
    for tolerance in (interval / 4, _ON_GRID, _SLIGHT):
        counts = np.rint((times - origin) / interval)
        near = np.abs(times - origin - counts * interval) <= tolerance
        if len(np.unique(counts[near])) >= max(len(times) / 4, 2):
            interval, origin = np.polyfit(counts[near], times[near], 1, w=np.sqrt(weights[near]))
    first, last = np.rint((times[[0, -1]] - origin) / interval)

    allowed = np.clip(interval, 60 / config.max_bpm, 60 / config.min_bpm)
    if abs(allowed - interval) * (last - first) <= 2 * _SLIGHT:  # a stated tempo that fits is exact
        interval, origin = allowed, origin + (interval - allowed) * (first + last) / 2
    grid = origin + np.arange(first, last + 1) * interval
    if -_SLIGHT < grid[0] < 0:
        grid -= grid[0]
    off = np.abs((times - origin + interval / 2) % interval - interval / 2) > _ON_GRID
    return Grid(grid[(grid >= 0) & (grid < duration)], float(weights @ off / weights.sum()))


def fit_grouped_grid(found: Beats, config: DecoderConfig, duration: Seconds) -> Beats:
    """Fit one even grid of eighths to unequal beats, and put their grouping on it."""
    assert found.grouping and found.positions is not None and found.strengths is not None
    eighths, parts = even_pulse(found.times, found.positions, found.grouping)
    faster = {"min_bpm": config.min_bpm * parts, "max_bpm": config.max_bpm * parts}
    strengths = np.interp(eighths, found.times, found.strengths)
    grid, stray = fit_grid(eighths, strengths, config.model_copy(update=faster), duration)
    bar, offsets = sum(found.grouping), np.cumsum([0, *found.grouping[:-1]])
    nearest = np.searchsorted((grid[:-1] + grid[1:]) / 2, found.times)
    phase = np.bincount((nearest - offsets.take(found.positions - 1, mode="clip")) % bar).argmax()
    places = (np.arange(len(grid)) - phase) % bar
    kept = np.isin(places, offsets)
    positions = offsets.searchsorted(places[kept]) + 1
    return Beats(grid[kept], positions, off_grid=stray, grouping=found.grouping)


def _strongest_pulse(times: Times, weights: Array) -> tuple[Seconds, Seconds]:
    """Return the interval, and the time of one beat, of the highest peak in the beats' spectrum."""
    usual = usual_interval(times)
    step = usual / _STEPS_A_BEAT
    train = np.bincount(np.rint((times - times[0]) / step).astype(np.int64), weights)
    size = 1 << (_PADDING * max(len(train), 4 * _STEPS_A_BEAT)).bit_length()
    hz, spectrum = np.fft.rfftfreq(size, step), np.fft.rfft(train, size)
    peak = np.where(np.abs(hz * usual - 1) <= _SEARCH, np.abs(spectrum), -1).argmax()
    return 1 / hz[peak], times[0] - np.angle(spectrum[peak]) / (2 * np.pi * hz[peak])
