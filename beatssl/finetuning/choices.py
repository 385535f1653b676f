"""How far adaptive fine-tuning moves the weights, and how much evidence a change needs."""

import math
from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np

from beatssl.common.units import Array
from beatssl.evaluation.scoring import Scores

Option = TypeVar("Option")

_WEIGHTS = {"f1": 3.0, "downbeat_f1": 1.0}  # one shifted bar line flips a track's downbeat score
_LEAST_DEVIATION = 0.1  # of a score or a gain over tracks
_ORDINARY_TRACKS, _OUTNUMBERED = 6, 4
# By whether the model is supervised: its merit on ordinary music, some merits, and their boldness.
_CURVES = {
    False: (0.85, (0.65, 0.85, 0.95), (2.4, 1.1, 0.5)),
    True: (0.88, (0.65, 0.76, 0.84), (2.4, 1.6, 0.1)),
}
_FAR_BLEND, _TRACKS_TO_GO_ALL_THE_WAY = 0.8, 100


def merit(scores: Scores) -> float:
    """Combine a track's F1 scores into one figure."""
    known = {name: weight for name, weight in _WEIGHTS.items() if name in scores}
    return sum(scores[name] * weight for name, weight in known.items()) / sum(known.values())


def mean_merit(scores: Sequence[Scores]) -> float:
    return float(np.mean([merit(row) for row in scores]))


def standard_error(values: Array) -> float:
    """Estimate the standard error of a mean over tracks, allowing that a few agree by chance."""
    count = len(values)
    floor = _LEAST_DEVIATION * min(1, 4 / math.sqrt(count))  # among many, a steady gain is real
    return max(float(values.std(ddof=1)) if count > 1 else 1.0, floor) / math.sqrt(count)


def proven_best(
    scores: Mapping[Option, Sequence[Scores]], default: Option, *, supervised: bool = False
) -> Option:
    """Choose the best option that beats `default` by more than chance, or else `default`.

    Its mean gain must exceed the standard error, by more the fewer the tracks are. To change a
    `supervised` model takes one standard error more.
    """
    base = np.array([merit(row) for row in scores[default]])
    best, most, count = default, 0.0, len(base)
    for option, rows in scores.items():
        gains = np.array([merit(row) for row in rows]) - base
        if gains.mean() > max(most, (1 + supervised + 4 / count) * standard_error(gains)):
            best, most = option, float(gains.mean())
    return best


def is_supervised(earlier_tracks: int, tracks: int) -> bool:
    """Say whether a model has learned from so many labels that `tracks` more add little."""
    return earlier_tracks > _OUTNUMBERED * tracks


def boldness(scores: Sequence[Scores], *, supervised: bool = False) -> float:
    """Judge how far fine-tuning should go, from the starting model's scores. About 1 is usual.

    It is low for a model that is already right, and high in another domain or convention. A few
    hard tracks prove little, so they are averaged with some of ordinary music. On such music a
    `supervised` model has nothing to gain, and all but stays where it is.
    """
    if not scores:
        return 1.0
    ordinary, merits, values = _CURVES[supervised]
    total = sum(map(merit, scores)) + _ORDINARY_TRACKS * ordinary
    return float(np.interp(total / (len(scores) + _ORDINARY_TRACKS), merits, values))


def _furthest_blend(tracks: int) -> float:
    """Return the largest blend that is allowed for this many tracks.

    Even in another domain, a step back undoes some of the overfitting to few tracks.
    """
    return _FAR_BLEND if tracks < _TRACKS_TO_GO_ALL_THE_WAY else 1.0


def usual_blend(tracks: int, bold: float = 1.0) -> float:
    """Return the share of the way to the trained weights to go unless another proves better."""
    return round(min(0.15 * tracks**0.28 * bold, _furthest_blend(tracks)), 2)


def other_blends(tracks: int, usual: float) -> list[float]:
    far = sorted({0.5, _FAR_BLEND, _furthest_blend(tracks)})
    return [0.0, *(blend for blend in far if abs(blend - usual) > 0.1)]
