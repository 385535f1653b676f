"""Scores of tracks and their means."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from beatssl.corpora import Annotation, LabelledTrack
from beatssl.decoding import Beats
from beatssl.evaluation.metrics import beat_scores, f_measure
from beatssl.models.spec import ModelSpec
from beatssl.units import Array

Scores = dict[str, float]
Measure = Callable[[Annotation, Beats], Scores]


def all_scores(reference: Annotation, estimate: Beats) -> Scores:
    return beat_scores(reference.times, estimate.times)


def selection_score(reference: Annotation, estimate: Beats) -> Scores:
    """The one figure that picks checkpoints and settings."""
    return {"f1": f_measure(reference.times, estimate.times)}


def decode_and_score(
    spec: ModelSpec, measure: Measure, pairs: Sequence[tuple[Annotation, Array]]
) -> list[Scores]:
    """The scores of each `(annotation, activations)` pair."""
    return [measure(annotation, spec.decode(activations)) for annotation, activations in pairs]


def mean_scores(rows: Sequence[Mapping[str, Any]]) -> Scores:
    """The mean of each score, over the rows that have it."""
    names = dict.fromkeys(k for row in rows for k, value in row.items() if isinstance(value, float))
    return {name: float(np.mean([row[name] for row in rows if name in row])) for name in names}


def track_rows(tracks: Sequence[LabelledTrack], scores: Sequence[Scores]) -> list[dict[str, Any]]:
    pairs = zip(tracks, scores, strict=True)
    return [{"dataset": track.dataset, "track": track.name, **score} for track, score in pairs]
