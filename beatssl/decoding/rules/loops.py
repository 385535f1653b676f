"""Finds the beats of a loop, which begins on a beat and lasts a whole number of bars."""

import numpy as np

from beatssl.common.units import Seconds, Times
from beatssl.decoding.config import DecoderConfig
from beatssl.decoding.search.proposals import ANY, Proposal, Search
from beatssl.decoding.search.states import tolerant_space

_LOOP_BEATS = (4, 8, 16, 32)
_LOOP_BONUS = 8.0  # nats: few other recordings begin on a beat and last a whole number of bars
_IN_THE_LOOP: Seconds = 0.02


def loop_grids(search: Search, duration: Seconds, config: DecoderConfig) -> list[Proposal]:
    """Propose even grids that begin with the audio and end with it."""
    space, grids = tolerant_space(search.fps, config), []
    for count in _LOOP_BEATS if len(config.groupings) < len(config.metres) else ():
        if space.intervals[0] <= (interval := duration * search.fps / count) <= space.intervals[-1]:
            width = space.widths[np.abs(space.intervals - interval).argmin()]
            starts = np.rint(np.arange(count) * interval - (width - 1) / 2).astype(np.int64)
            if search.gains[ANY, :width].max() > 0:
                grids.append(Proposal(starts, np.full(count, width), _LOOP_BONUS))
    return grids


def as_loop(times: Times, duration: Seconds) -> Times:
    """Put `times` on an exact grid if they part the audio evenly, as the beats of a loop do."""
    if len(times) not in _LOOP_BEATS:
        return times
    grid = np.arange(len(times)) * duration / len(times)
    return grid if np.abs(times - grid).max() < _IN_THE_LOOP else times
