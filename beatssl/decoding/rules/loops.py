"""Finds the beats of a loop, which begins on a beat and lasts a whole number of bars."""

import numpy as np

from beatssl.common.units import Array, Seconds, Times
from beatssl.decoding.config import DecoderConfig
from beatssl.decoding.search.metre import BarPrior
from beatssl.decoding.search.proposals import ANY, Proposal, Search
from beatssl.decoding.search.states import tolerant_space

_LOOP_BEATS = (3, 4, 6, 8, 12, 16, 32)
_LOOP_BONUS = 8.0  # nats: few other recordings begin on a beat and last a whole number of bars
_FIRST_GAIN = -0.5  # nats: a network hardly hears the first beat, which has no rise
_IN_THE_LOOP: Seconds = 0.02
_AS_PLAYED: Seconds = 0.07
_SHORT = 16  # beats: a longer loop shows its bars by itself


def loop_grids(search: Search, duration: Seconds, config: DecoderConfig) -> list[Proposal]:
    """Propose even grids that begin with the audio and end with it."""
    space, grids = tolerant_space(search.fps, config), []
    for count in _LOOP_BEATS if len(config.groupings) < len(config.metres) else ():
        if space.intervals[0] <= (interval := duration * search.fps / count) <= space.intervals[-1]:
            width = space.widths[np.abs(space.intervals - interval).argmin()]
            starts = np.rint(np.arange(count) * interval - (width - 1) / 2).astype(np.int64)
            if search.gains[ANY, :width].max() > _FIRST_GAIN:
                grids.append(Proposal(starts, np.full(count, width), _LOOP_BONUS))
    return grids


def as_loop(times: Times, duration: Seconds) -> Times:
    """Put `times` on an exact grid if they part the audio evenly, as the beats of a loop do."""
    if len(times) not in _LOOP_BEATS:
        return times
    grid = np.arange(len(times)) * duration / len(times)
    return grid if np.abs(times - grid).max() < _IN_THE_LOOP else times


def is_short_loop(times: Times, duration: Seconds) -> bool:
    """Tell whether a few beats part the audio about evenly, from its start to its end."""
    grid = np.linspace(0, duration, len(times), endpoint=False)
    return 1 < len(times) <= _SHORT and bool(np.abs(times - grid).max() < _AS_PLAYED)


def loop_positions(times: Times, search: Search, config: DecoderConfig) -> Array | None:
    """Count a short loop from 1 in the likeliest whole bars, if there are any that fill it.

    A network cannot hear a bar line at the very start, where nothing comes before it.
    """
    (odds, _), prior = search.downbeat_odds(times), BarPrior.of(config)
    fits = {
        length: weight + each * len(times) / length + odds[length::length].sum()
        for length, weight, each in zip(*prior[:3], strict=True)
        if len(times) % length == 0
    }
    return np.arange(len(times)) % max(fits, key=fits.__getitem__) + 1 if fits else None
