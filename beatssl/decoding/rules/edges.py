"""Places the first and last beat of a recording that is cut on or near a beat.

A network sees no rise in the first frame, and takes the cut in the last frames for an onset. The
pulse of the beats next to them is the better guide there.
"""

import numpy as np

from beatssl.common.units import Seconds, Times
from beatssl.decoding.beats import Beats

_NEIGHBOURS = 4  # intervals that give the pulse
_ON_TIME: Seconds = 0.04
_EDGE: Seconds = 0.1
_LAST_MOMENT: Seconds = (
    0.03  # a beat that is due later than this before the end is not in the audio
)


def with_edge_beats(found: Beats, duration: Seconds) -> Beats:
    """Add to `found` any beat that its pulse puts at the very start or end of the audio."""
    if len(found.times) < _NEIGHBOURS + 2:
        return found
    times, before, after = found.times.copy(), [], []
    first = times[0] - np.diff(times[: _NEIGHBOURS + 1]).mean()
    if abs(first) <= _ON_TIME:
        before = [max(first, 0.0)]
    interval = np.diff(times[-_NEIGHBOURS - 2 : -1]).mean()
    if times[-1] > duration - _EDGE:
        if _ON_TIME < times[-1] - (times[-2] + interval) < 2 * _EDGE:
            times[-1] = times[-2] + interval
    elif duration - _EDGE < times[-1] + interval < duration:
        after = [times[-1] + interval]
    positions = found.positions
    if positions is not None:
        bar = positions.max()
        earlier, later = (positions[:1] - 2) % bar + 1, positions[-1:] % bar + 1
        positions = np.concatenate([earlier[: len(before)], positions, later[: len(after)]])
    return Beats(np.concatenate([before, times, after]), positions)


def with_exact_ends(times: Times, duration: Seconds) -> Times:
    """Add the beats at the ends as `with_edge_beats` does, for times finer than a frame.

    The pulse also places the beats whose peak is cut by an end. One that it puts on the very end is
    the first of what follows, as in a loop, and is dropped.
    """
    times = with_edge_beats(Beats(times), duration).times.copy()
    if len(times) < _NEIGHBOURS:
        return times
    inner = times[1:-1]
    first = inner[0] - np.diff(inner[: _NEIGHBOURS + 1]).mean()
    if times[0] < _ON_TIME and abs(first - times[0]) < _ON_TIME:
        times[0] = max(first, 0.0)
    last = inner[-1] + np.diff(inner[-_NEIGHBOURS - 1 :]).mean()
    if times[-1] > duration - _EDGE:
        if last > duration - _LAST_MOMENT:
            return times[:-1]
        if abs(last - times[-1]) < _EDGE:
            times[-1] = last
    return times
