"""The kind of error in a tracker's result, which a score alone does not tell."""

import numpy as np

from beatssl.common.units import Array, Times
from beatssl.evaluation.metrics import f_measure

_RIGHT_BEATS, _RIGHT_BARS = 0.8, 0.9  # the F1 from which a result has no error to name
_SAME_TEMPO = 0.08
_LEVELS = {"half tempo": 0.5, "double tempo": 2.0}
_MOST = 0.9


def beat_error(reference: Times, estimate: Times) -> str | None:
    """Name what is wrong with estimated beats, or give None if they are right.

    >>> beats = np.arange(0, 20, 0.5)
    >>> [beat_error(beats, found) for found in (beats, beats[::2], beats + 0.25)]
    [None, 'half tempo', 'off-beats']
    """
    if (on := f_measure(reference, estimate, trim=False)) >= _RIGHT_BEATS:
        return None
    if min(len(reference), len(estimate)) < 2:
        return "missed beats"
    ratio = np.median(np.diff(reference)) / max(np.median(np.diff(estimate)), 1e-9)
    for kind, level in _LEVELS.items():
        if abs(ratio / level - 1) <= _SAME_TEMPO:
            return kind
    if abs(ratio - 1) > _SAME_TEMPO:
        return "other tempo"
    off = f_measure((reference[:-1] + reference[1:]) / 2, estimate, trim=False)
    return "off-beats" if off > (1 - on) / 2 else "missed beats"


def bar_error(beats: Times, positions: Array, downbeats: Times) -> str | None:
    """Name what is wrong with estimated downbeats, given the true beats and their positions.

    >>> beats, positions = np.arange(0, 24, 0.5), np.arange(48) % 4 + 1
    >>> [bar_error(beats, positions, found) for found in (beats[::4], beats[2::4], beats[::3])]
    [None, 'bar phase', 'wrong metre']
    """
    starts = np.flatnonzero(positions == 1)
    if f_measure(beats[starts], downbeats, trim=False) >= _RIGHT_BARS:
        return None
    if not len(downbeats):
        return "missed bars"
    chosen = np.searchsorted((beats[:-1] + beats[1:]) / 2, downbeats)  # the nearest true beats
    if min(len(starts), len(chosen)) > 1 and _usual(np.diff(starts)) != _usual(np.diff(chosen)):
        return "wrong metre"
    phases = positions[chosen]
    if np.mean(phases == _usual(phases)) < _MOST:
        return "change of phase"
    return "missed bars" if _usual(phases) == 1 else "bar phase"


def _usual(numbers: Array) -> int:
    return int(np.bincount(numbers).argmax())
