"""Scores a model in the middle of pretraining on a few labelled tracks, and leaves it as it was."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch

from beatssl.common.units import Array
from beatssl.evaluation.scoring import (
    PROBE_SCORES,
    Prediction,
    Scores,
    decode_and_score,
    mean_scores,
    predict,
    tempo_scores,
)
from beatssl.models.heads import LayerWeightedHead
from beatssl.models.model import RhythmModel
from beatssl.models.spec import HeadSpec, ModelSpec
from beatssl.pipeline.labelled import Clip
from beatssl.training.targets import widened

_RIDGE = 1e-3  # of each standardised unit's own weight in the normal equations
_LONGEST = 60.0  # seconds of a track that the linear read-out is fitted to


@dataclass(frozen=True)
class Probe:
    """Scores a model on a few labelled clips when it is called.

    A model with a beat head is scored as it is. Of one without, the last layer is read out.
    """

    spec: ModelSpec
    """Of the model that fine-tuning would make, which gives the task and the decoder."""
    clips: Sequence[Clip]

    @torch.inference_mode()
    def __call__(self, model: RhythmModel) -> dict[str, float]:
        model = copy.deepcopy(model).eval()
        if isinstance(model.head, LayerWeightedHead):
            rows = decode_and_score(model.spec, predict(model, self.clips), quick=True)
        elif self.spec.head and self.spec.head.task == "tempo":
            rows = self._nearest_tempi(model)
        else:
            spec = self.spec.model_copy(update={"head": HeadSpec()})
            pairs = zip(self.clips, self._read_out(model), strict=True)
            rows = decode_and_score(spec, [Prediction.of(spec, *p) for p in pairs], quick=True)
        scores = {f"probe_{name}": value for name, value in mean_scores(rows).items()}
        return {name: scores[name] for name in PROBE_SCORES if name in scores}

    def _read_out(self, model: RhythmModel) -> list[Array]:
        """Predict each clip's beat activation from the last layer, by ridge regression.

        Each half of the clips is predicted by weights that were fitted to the other half.
        """
        fps, width = self.spec.features.fps, model.encoder.width + 1

        def frames_of(features: Array) -> Array:
            layer = model.layer(features)
            return np.c_[layer, np.ones(len(layer), np.float32)]

        products, moments = np.zeros((2, width, width)), np.zeros((2, width))
        for number, clip in enumerate(self.clips):
            frames = frames_of(clip.features[: int(_LONGEST * fps)]).astype(np.float64)
            annotation, seconds = clip.track.annotation, len(clip.features) / fps
            targets = widened(np.rint(annotation.times * fps).astype(int), len(frames))
            known = annotation.covers(np.arange(len(frames)) / fps, seconds)
            products[number % 2] += frames[known].T @ frames[known]
            moments[number % 2] += frames[known].T @ targets[known]
        weights = []
        for product, moment in zip(products, moments, strict=True):
            spread = product.diagonal() - product[-1] ** 2 / max(product[-1, -1], 1)
            weights.append(np.linalg.solve(product + np.diag(_RIDGE * spread + 1e-6), moment))
        return [
            (frames_of(clip.features) @ weights[1 - number % 2]).clip(0.01, 0.99)[:, None]
            for number, clip in enumerate(self.clips)
        ]

    def _nearest_tempi(self, model: RhythmModel) -> list[Scores]:
        """Score each track on the tempo of the other track whose mean embedding is nearest."""
        means = np.stack([model.layer(clip.features).mean(axis=0) for clip in self.clips])
        distances = np.linalg.norm(means[:, None] - means, axis=-1)
        np.fill_diagonal(distances, np.inf)
        tempi = [clip.track.bpm for clip in self.clips]
        pairs = zip(tempi, distances.argmin(axis=1), strict=True)
        return [tempo_scores(bpm, tempi[nearest]) for bpm, nearest in pairs if bpm]
