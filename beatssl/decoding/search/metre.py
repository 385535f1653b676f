"""Groups given beats into bars, where the metre may change and a bar may be short or long.

This is a second, small hidden Markov model with one step a beat. Its state is the metre and the
place in the bar. Costs are in nats, and were chosen on validation clips.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from beatssl.common.units import Array
from beatssl.decoding.config import DecoderConfig

_RARE_METRES = {5: -0.5, 7: -0.5}  # log prior of each bar, against one of 3 or 4
_CHANGE = 10.0  # of metre
_HALF_BAR = 6.0  # half a bar too few or too many, which is the usual irregularity
_ODD_BAR = 14.0  # any other wrong length
_LONGEST_OVERRUN = 3  # beats
_PAUSE = 1.0  # for each beat of a silence in which the count stands still


class Bars(NamedTuple):
    positions: Array
    """`(beats,)`, from 1. It is 0 for a beat in a stop, which the music does not count."""
    score: float
    """Log probability, less that of no beat being a downbeat."""


class _Model(NamedTuple):
    places: Array
    """`(states,)`: the place in the bar, from 0."""
    log_start: Array
    log_step: Array
    """`(states, states)`: into the row's state from the column's."""


@lru_cache(maxsize=64)
def _model(config: DecoderConfig) -> _Model:
    free = config.beats_per_bar is None
    weights = zip(config.metres, config.log_bar_weights, strict=True)
    priors = {metre: weight for metre, weight in weights if isinstance(metre, int)}
    each_bar = dict.fromkeys(priors, 0.0) | (_RARE_METRES if free else {})
    states = [(m, p) for m in each_bar for p in range(m + _LONGEST_OVERRUN * free)]
    metre, place = np.array(states).T
    likeliest = max(config.log_bar_weights)
    prior = np.array([priors.get(m, min(priors.values())) - likeliest for m in metre])
    bar = np.array([each_bar[m] for m in metre])

    wrong = np.abs(place + 1 - metre)  # by how many beats, if the bar ends here
    ending = np.where(2 * wrong == metre, _HALF_BAR, _ODD_BAR) if free else np.inf
    ending = np.where(wrong == 0, 0.0, np.where(place == 0, np.inf, ending))  # no bar of one beat
    same = metre[:, None] == metre
    new_bar = bar[:, None] - ending + np.where(same, 0.0, prior[:, None] - _CHANGE)
    # A bar that runs over pays at once, or the last one of a track never would.
    on = np.where(same & (place[:, None] == place + 1), -_ODD_BAR * (place + 1 == metre), -np.inf)
    step = np.where(place[:, None] == 0, new_bar + _ODD_BAR * (place >= metre), on)
    return _Model(place, np.where(place < metre, prior + 2 * bar - np.log(metre), -np.inf), step)


def likeliest_bars(log_odds: Array, silent: Array, config: DecoderConfig) -> Bars:
    """Group one or more beats into bars, given each one's `log_odds` of being a downbeat.

    The count may pause on beats that are `silent`. If `config.beats_per_bar` is set, every bar has
    one of those lengths.
    """
    places, log_start, log_step = _model(config)
    states = np.arange(len(places))
    gains = log_odds[:, None] * (places == 0)
    came_from = np.zeros(gains.shape, np.int16)
    best = log_start + gains[0]
    for beat in range(1, len(gains)):
        scores = log_step + best
        origin = scores.argmax(axis=1)
        moved = scores[states, origin] + gains[beat]
        if silent[beat]:
            origin = np.where(best - _PAUSE > moved, states, origin)
            moved = np.maximum(best - _PAUSE, moved)
        best, came_from[beat] = moved, origin
    path = [int(best.argmax())]
    for origin in came_from[:0:-1]:
        path.append(int(origin[path[-1]]))
    path.reverse()
    return Bars(np.where(np.diff(path, prepend=-1) == 0, 0, places[path] + 1), float(best.max()))
