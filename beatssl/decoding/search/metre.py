"""Groups given beats into bars, where the metre may change and a bar may be short or long.

This is a second, small hidden Markov model with one step a beat. Its state is the metre and the
place in the bar. Costs are in nats, and were chosen on validation clips.
"""

from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from beatssl.common.units import Array
from beatssl.decoding.config import DecoderConfig

_RARE_METRES = {5: -0.5, 7: -0.5}  # log prior of each bar, against one of 3 or 4
_CHANGE = 10.0  # of metre
_HALF_BAR = 6.0  # half a bar too few or too many, which is the usual irregularity
_ODD_BAR = 14.0  # any other wrong length
_LONGEST_OVERRUN = 3  # beats
_PAUSE = 1.0  # for each beat of a silence in which the count stands still
_AGAINST_A_HINT = 1e4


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


class BarPrior(NamedTuple):
    """Says which bars to expect. The tuples have one entry for each length."""

    lengths: tuple[int, ...]
    log_weights: tuple[float, ...]
    """Paid on entering the metre."""
    each_bar: tuple[float, ...]
    """Paid for each of its bars."""
    free: bool
    """Whether a bar may also be short or long."""
    firmness: float = 1.0
    """Multiplies the cost of such a bar, and of a change of metre."""

    @classmethod
    def of(cls, config: DecoderConfig) -> Self:
        """Take the metres of equal beats that a decoder's settings offer."""
        free, likeliest = config.beats_per_bar is None, max(config.log_bar_weights)
        offered = zip(config.metres, config.log_bar_weights, strict=True)
        weights = {metre: weight - likeliest for metre, weight in offered if isinstance(metre, int)}
        each_bar = dict.fromkeys(weights, 0.0) | (_RARE_METRES if free else {})
        entering = (weights.get(length, min(weights.values())) for length in each_bar)
        return cls((*each_bar,), (*entering,), (*each_bar.values(),), free)


@lru_cache(maxsize=64)
def _model(expected: BarPrior, lax: bool = False) -> _Model:
    free, overrun = expected.free, _LONGEST_OVERRUN * expected.free
    firmness, deposit = 1.0 if lax else expected.firmness, expected.firmness * _ODD_BAR
    change, half_bar, odd_bar = firmness * np.array([_CHANGE, _HALF_BAR, _ODD_BAR])
    states = [(i, p) for i, length in enumerate(expected.lengths) for p in range(length + overrun)]
    index, place = np.array(states).T
    metre, prior, bar = (np.take(values, index) for values in expected[:3])

    wrong = np.abs(place + 1 - metre)  # by how many beats, if the bar ends here
    ending = np.where(2 * wrong == metre, half_bar, odd_bar) if free else np.inf
    ending = np.where(wrong == 0, 0.0, np.where(place == 0, np.inf, ending))  # no bar of one beat
    same = metre[:, None] == metre
    new_bar = bar[:, None] - ending + np.where(same, 0.0, prior[:, None] - change)
    # A bar that runs over pays at once, or the last one of a track never would.
    on = np.where(same & (place[:, None] == place + 1), -deposit * (place + 1 == metre), -np.inf)
    step = np.where(place[:, None] == 0, new_bar + deposit * (place >= metre), on)
    return _Model(place, np.where(place < metre, prior + 2 * bar - np.log(metre), -np.inf), step)


def likeliest_bars(
    log_odds: Array,
    silent: Array,
    expected: BarPrior,
    given: Array | None = None,
    lax: Array | None = None,
) -> Bars:
    """Group one or more beats into bars, given each one's `log_odds` of being a downbeat.

    The count may pause on beats that are `silent`. It keeps to the positions that are `given`, as
    far as any bars can; 0 is no position. On the beats that are `lax`, the firmness does not count.
    """
    places, log_start, log_step = _model(expected)
    lax_step = _model(expected, lax=True).log_step
    states = np.arange(len(places))
    gains = log_odds[:, None] * (places == 0)
    if given is not None:
        gains -= _AGAINST_A_HINT * ((given[:, None] > 0) & (given[:, None] != places + 1))
    came_from = np.zeros(gains.shape, np.int16)
    best = log_start + gains[0]
    for beat in range(1, len(gains)):
        scores = (lax_step if lax is not None and lax[beat] else log_step) + best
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
