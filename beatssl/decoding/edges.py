"""The first and last beat of a recording that is cut on or near a beat.

A network sees no rise in the first frame, and takes the cut in the last frames for an onset. The
pulse of the beats next to them is the better guide there.
"""

import numpy as np

from beatssl.common.units import Seconds
from beatssl.decoding.beats import Beats

_NEIGHBOURS = 4  # intervals that give the pulse
_ON_TIME: Seconds = 0.04
_EDGE: Seconds = 0.1


def with_edge_beats(found: Beats, duration: Seconds) -> Beats:
    """`found`, with any beat that its pulse puts at the very start or end of the audio."""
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
