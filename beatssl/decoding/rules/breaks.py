"""Carries the pulse through a break, where the drums stop and the network hears no clear beat.

The sign of a break is that the music comes back at the same tempo and in step with where it left.
"""

from collections.abc import Iterator

import numpy as np

from beatssl.common.units import Array, Seconds, Times
from beatssl.decoding.beats import Break

_FEWEST_BEATS = 8  # that show a tempo
_MOST_BEATS = 32  # that it is measured on, at either side of a break
_EVEN: Seconds = 0.02  # how far a beat of a steady run lies from the middle of its neighbours
_CLEAR = 0.5  # of the strength of the track's clearer beats
_FAINT = 0.2  # a decoder taps evenly through an activation that shows nothing
_SAME_TEMPO = 0.01
_SEQUENCED: Seconds = 0.012  # the most by which such beats usually miss a straight line
_IN_STEP: Seconds = 0.04
_LONGEST: Seconds = 48.0


def find_breaks(times: Times, strengths: Array) -> Iterator[Break]:
    """Find the stretches between steady runs of clear beats that one even pulse joins."""
    runs = _steady_runs(times, strengths)
    index = 0
    while index < len(runs) - 1:
        before = runs[index]
        index += 1
        for later, after in enumerate(runs[index:], index):
            if after[0] - before[-1] > _LONGEST:
                break
            sides = before[-_MOST_BEATS:], after[:_MOST_BEATS]
            if intervals := _beats_between(*sides):
                sequenced = all((side - _line(side)).std() < _SEQUENCED for side in sides)
                yield Break(before[-1], after[0], intervals, sequenced)
                index = later
                break
            # A short run at the same tempo but out of step is the off-beats, and part of the break.
            if len(after) > len(before) or not _same_tempo(_interval(before), _interval(after)):
                break


def bridged(times: Times, breaks: tuple[Break, ...]) -> Times:
    """Replace the beats inside each break of sequenced music with evenly spaced ones.

    People do not keep time so evenly, so the beats in their breaks stay as they were decoded.
    """
    breaks = tuple(each for each in breaks if each.sequenced)
    even = [np.linspace(each.start, each.end, each.intervals + 1) for each in breaks]
    return np.sort(np.concatenate([times[~in_breaks(times, breaks, margin=0)], *even]))


def in_breaks(times: Times, breaks: tuple[Break, ...], margin: int = _FEWEST_BEATS - 1) -> Array:
    """Tell which of `times` lie in one of `breaks`, or up to `margin` beats to either side."""
    inside = np.zeros(len(times), bool)
    for start, end, *_ in breaks:
        first, stop = times.searchsorted(start), times.searchsorted(end, side="right")
        inside[max(first - margin, 0) : stop + margin] = True
    return inside


def _steady_runs(times: Times, strengths: Array) -> list[Times]:
    if len(times) < 2 * _FEWEST_BEATS:
        return []
    # One faint beat between clear ones, as in half time, does not end a run.
    heard = np.maximum(strengths[1:-1], np.minimum(strengths[:-2], strengths[2:]))
    clear = heard > max(_CLEAR * np.quantile(strengths, 0.75), _FAINT)
    steady = clear & (np.abs(np.diff(times, 2)) < 2 * _EVEN)
    edges = np.flatnonzero(np.diff(steady, prepend=False, append=False)).reshape(-1, 2) + 1
    return [times[first:stop] for first, stop in edges if stop - first >= _FEWEST_BEATS]


def _interval(run: Times) -> Seconds:
    counts = np.arange(len(run)) - (len(run) - 1) / 2
    return float(counts @ run / (counts @ counts))


def _line(run: Times) -> Times:
    return run.mean() + _interval(run) * (np.arange(len(run)) - (len(run) - 1) / 2)


def _same_tempo(one: Seconds, other: Seconds) -> bool:
    return abs(one / other - 1) < _SAME_TEMPO


def _beats_between(before: Times, after: Times) -> int:
    """Count the intervals from one run to the next, or return 0 if no even pulse joins them."""
    each = _interval(before), _interval(after)
    interval = np.average(each, weights=[len(before) ** 3, len(after) ** 3])  # by their precision
    left, back = _line(before)[-1], _line(after)[0]
    count = round((back - left) / interval)
    return count if _same_tempo(*each) and abs(back - left - count * interval) < _IN_STEP else 0
