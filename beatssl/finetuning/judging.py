"""Scores fine-tuned models on the tracks that they did not learn from."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.special import stdtrit

from beatssl.common.units import Array
from beatssl.decoding import DecoderConfig
from beatssl.evaluation.scoring import Prediction, Scorer, Scores, mean_scores, predict
from beatssl.finetuning import choices
from beatssl.finetuning.decoders import DecoderChoice, in_shared_metres
from beatssl.finetuning.fitting import Finetuning
from beatssl.models.model import RhythmModel
from beatssl.models.spec import ModelSpec
from beatssl.pipeline.labelled import Clip
from beatssl.training.loop import best_device

LEAST_TO_KNOW = 4  # held-out tracks, for their score to say anything


class Fold(NamedTuple):
    model: RhythmModel
    trained_on: Sequence[Clip]
    held_out: Sequence[Clip]


class Choice(NamedTuple):
    blend: float
    decoder: DecoderChoice | None
    """None is the starting model's decoder, as it is."""


class HeldOut(NamedTuple):
    """Holds what a model that did not learn from a track makes of it."""

    prediction: Prediction
    spec: ModelSpec
    scores: Scores


def blended(start: RhythmModel, end: RhythmModel, share: float) -> RhythmModel:
    """Return a copy of `end` whose weights lie `share` of the way from `start`'s to its own."""
    model, old = end.respecified(end.spec), start.state_dict()
    model.load_state_dict(
        {
            key: torch.lerp(old[key].to(new.device), new, share) if new.is_floating_point() else new
            for key, new in end.state_dict().items()
        }
    )
    return model.to(best_device()).eval()


@dataclass(frozen=True)
class Judge:
    """Applies a `Choice` to the folds' models, and scores them on their held-out tracks."""

    task: Finetuning
    origin: RhythmModel | None
    """The model that blends start from, if there is one that can do the task."""
    folds: Sequence[Fold]
    score: Scorer
    _predictions: dict[tuple[int, float], list[Prediction]] = field(default_factory=dict)
    _results: dict[tuple[int, float, DecoderConfig], list[HeldOut]] = field(default_factory=dict)

    def _spec(self, choice: Choice, clips: Sequence[Clip]) -> ModelSpec:
        spec, tracks = self.task.spec, [clip.track for clip in clips]
        if choice.decoder is None:
            return spec
        free = {*self.task.config.adapt}
        if self.task.config.head.task != "joint":
            free.discard("beats_per_bar")
        # A held-out track is judged as a new one would be: with the metres of all the others.
        own, shared = {*map(id, tracks)}, in_shared_metres([c.track for c in self.task.train])
        lenders = [track for track in shared if id(track) not in own]
        decoder = choice.decoder.decoder(spec.decoder, tracks, free, spec.features.fps, lenders)
        return spec.model_copy(update={"decoder": decoder})

    def applied(self, choice: Choice, model: RhythmModel, clips: Sequence[Clip]) -> RhythmModel:
        """Blend a model that was trained on `clips`, and give it the decoder that they lead to."""
        model = blended(self.origin or model, model, choice.blend)
        model.spec = self._spec(choice, clips)
        return model

    def _of_fold(self, number: int, choice: Choice) -> list[HeldOut]:
        model, trained_on, held_out = self.folds[number]
        spec, blend = self._spec(choice, trained_on), choice.blend
        if (number, blend) not in self._predictions:
            found = predict(blended(self.origin or model, model, blend), held_out)
            self._predictions[number, blend] = found
        if (key := (number, blend, spec.decoder)) not in self._results:
            found = self._predictions[number, blend]
            pairs = zip(found, self.score(spec, found, quick=True), strict=True)
            self._results[key] = [HeldOut(each, spec, scores) for each, scores in pairs]
        return self._results[key]

    def results(self, choice: Choice) -> list[HeldOut]:
        return [each for number in range(len(self.folds)) for each in self._of_fold(number, choice)]

    def scores(self, choice: Choice) -> list[Scores]:
        return [each.scores for each in self.results(choice)]

    def choose(self, boldness: float, *, supervised: bool) -> Choice:
        """Choose the blend, and then each part of the decoder.

        Each keeps its usual value unless another beats it by more than chance. For unequal beats
        no decoder is the usual one, and the higher score wins.
        """
        config, tracks = self.task.config, len(self.task.train)
        blends = self.origin is not None and "weights" in config.adapt
        usual = choices.usual_blend(tracks, boldness) if blends else config.blend
        choice = Choice(usual, DecoderChoice())
        if not self.folds:
            return choice

        def best_of(others: Sequence[Choice], *, needs_proof: bool = True) -> Choice:
            tried = {option: self.scores(option) for option in (choice, *others)}
            if not needs_proof:
                return max(tried, key=lambda option: choices.mean_merit(tried[option]))
            return choices.proven_best(tried, choice, supervised=supervised)

        if blends:
            choice = best_of(
                [choice._replace(blend=b) for b in choices.other_blends(tracks, usual)]
            )
        unequal = bool(self._spec(choice, self.task.train).decoder.groupings)
        for name in DecoderChoice._fields:
            assert choice.decoder is not None
            others = choice.decoder.others(name, self.task.spec.decoder, config.adapt, tracks)
            choice = best_of(
                [choice._replace(decoder=other) for other in others],
                needs_proof=not (name == "name" and unequal),
            )
        return choice


def _interval(values: Array, lowest: float) -> list[float]:
    margin = stdtrit(len(values) - 1, 0.975) * choices.standard_error(values)
    return np.clip([values.mean() - margin, values.mean() + margin], lowest, 1).tolist()


def held_out_summary(before: Sequence[Scores], after: Sequence[Scores]) -> dict[str, Any]:
    """Give the mean scores, and the 95 % intervals of each F1 `after` and of its gain.

    `before` is empty if the starting model could not do the task.
    """
    if len(after) < LEAST_TO_KNOW:
        return {"held_out_tracks": len(after), "before": None, "after": None}
    intervals, gains = {}, {}
    for name in ("f1", "downbeat_f1"):
        scored = [index for index, row in enumerate(after) if name in row]
        if len(scored) < LEAST_TO_KNOW:
            continue
        new = np.array([after[index][name] for index in scored])
        intervals[name] = _interval(new, 0)
        if before:
            gains[name] = _interval(new - [before[index][name] for index in scored], -1)
    return {
        "held_out_tracks": len(after),
        "before": mean_scores(before) if before else None,
        "after": mean_scores(after),
        "after_intervals": intervals,
        "gain_intervals": gains,
    }
