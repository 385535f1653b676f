"""Evidence of bar lines from how a track repeats itself, which a network hears too little to know.

Passages that return elsewhere tend to begin and end at bar lines. A bar's first beat also has the
onsets that return most faithfully, and differ most from those before it. None of this is learned.
"""

import numpy as np

from beatssl.common.units import Array, Times
from beatssl.decoding.config import DecoderConfig
from beatssl.decoding.outline import Outline, span_means
from beatssl.decoding.search.metre import BarPrior, likeliest_bars
from beatssl.decoding.search.proposals import Search

_NEIGHBOURS = 7  # bands against whose mean a partial stands out
_REACH = 32  # beats each way in which a repeat is looked for
_LAGS = np.r_[-_REACH:0, 1 : _REACH + 1]
_NEAREST = 4  # beats; what is nearer goes on rather than returns
_FEWEST_BEATS = 12
_FIRMNESS = 2.0  # with this evidence, an irregular bar must show twice as clearly
_LEAST_SPREAD = 0.02  # of a cosine; the beats of a metronome differ by less, and say nothing


def positions_by_repeats(
    times: Times, search: Search, outline: Outline, config: DecoderConfig
) -> Array | None:
    """Count the bars by the network and the repeats together, if there are beats enough."""
    if len(times) < _FEWEST_BEATS:
        return None
    odds = search.downbeat_odds(times)[0] + downbeat_evidence(outline, times)
    prior = BarPrior.of(config)._replace(firmness=_FIRMNESS)
    return likeliest_bars(odds, np.zeros(len(times), bool), prior).positions


def downbeat_evidence(outline: Outline, times: Times) -> Array:
    """Give what to add to each beat's log odds of being a downbeat. Its mean is about 0."""
    level = outline.level
    borders = np.append(times, 2 * times[-1] - times[-2])
    halves = np.interp(np.arange(2 * len(times) + 1) / 2, np.arange(len(borders)), borders)
    edges = np.rint(halves * outline.blocks_a_second).astype(np.int64).clip(0, len(level) - 1)

    spectra = span_means(level, edges[::2])
    partials = (spectra - _moving_mean(spectra.T, _NEIGHBOURS).T).clip(0)
    likeness = _likeness(np.hstack([_directions(partials), _directions(spectra)]) / np.sqrt(2))
    rises = np.zeros_like(level)
    np.subtract(np.maximum(level[1:], level[:-1]), level[:-1], out=rises[1:])
    onsets = _directions(span_means(rises, edges).reshape(len(times), -1))
    far = _likeness(onsets)[:, np.abs(_LAGS) >= _NEAREST]
    return _standard(np.sort(far)[:, -3:].mean(axis=1)) + sum(
        _standard(_change(likeness, beats)) + _standard(_change(onsets, beats)) / 2
        for beats in (1, 2)
    )


def _moving_mean(rows: Array, size: int) -> Array:
    padded = np.pad(rows, ((size // 2 + 1, (size - 1) // 2), (0, 0)), mode="symmetric")
    sums = padded.cumsum(axis=0, dtype=np.float64)
    return ((sums[size:] - sums[:-size]) / size).astype(np.float32)


def _unit(rows: Array) -> Array:
    rows = rows - rows.mean(axis=1, keepdims=True)
    return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-6)


def _directions(rows: Array) -> Array:
    """Give the direction in which each beat differs from those around it."""
    return _unit(rows - _moving_mean(rows, 2 * _REACH))


def _likeness(directions: Array) -> Array:
    """Compare each beat with those at each of `_LAGS`, as `(beats, lags)`."""
    return np.stack([np.vecdot(directions, np.roll(directions, -lag, 0)) for lag in _LAGS], axis=1)


def _change(rows: Array, beats: int) -> Array:
    """Measure how much the `beats` rows before each differ from as many from it on."""
    padded = np.pad(rows, ((beats, beats - 1), (0, 0)))
    sums = _unit(np.sum([padded[n : n + len(rows) + beats] for n in range(beats)], axis=0))
    change = 1 - np.vecdot(sums[:-beats], sums[beats:])
    change[0] = change[1:].mean()  # nothing comes before it
    return change


def _standard(values: Array) -> Array:
    return ((values - values.mean()) / (values.std() + _LEAST_SPREAD)).clip(-3, 3)
