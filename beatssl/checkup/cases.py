"""What is checked: each recipe's stages, with batches from generated songs."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import torch

from beatssl.errors import ConfigError
from beatssl.finetuning.batches import FinetuneBatches, LabelledFeatures
from beatssl.finetuning.losses import EventLoss, TempoLoss
from beatssl.job import Job, make_job, recipe_names
from beatssl.models.encoders import encoder_names
from beatssl.models.model import RhythmModel
from beatssl.pipeline.batches import Arrays, stack
from beatssl.pipeline.view import Piece, View
from beatssl.synth import compose
from beatssl.training.config import LoopConfig
from beatssl.training.loop import Objective

_SONGS, _MOST_SONGS = 2, 40


@functools.cache
def segments_of(view: View) -> list[Arrays]:
    """Make a segment, with its beats, of each of the first generated songs that the view keeps."""
    found, rate, seconds = [], view.features.sample_rate, view.segment_seconds + 0.1
    for song in (compose(seed, seconds, rate) for seed in range(_MOST_SONGS)):
        samples = np.stack([song.drums, song.other]) if view.separator else song.mixture
        segment = next(view.segments(Piece(samples, rate, 0.0, (0.0, seconds))))
        if not isinstance(segment, str):
            labels = {"beats": song.beats, "positions": song.positions, "confidence": np.ones(2)}
            found.append(labels | segment.arrays)
        if len(found) == _SONGS:
            return found
    raise ConfigError(f"the view {view.name} keeps too few generated songs to be checked")


def _without_dropout(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: 0 if key == "dropout" else _without_dropout(v) for key, v in value.items()}
    return list(map(_without_dropout, value)) if isinstance(value, list | tuple) else value


@dataclass(frozen=True)
class Case:
    """One stage of one recipe."""

    name: str
    job: Job
    stage: Literal["pretrain", "finetune"]

    @property
    def config(self) -> LoopConfig:
        return getattr(self.job, self.stage)

    @property
    def segments(self) -> list[Arrays]:
        if self.stage == "pretrain":
            return segments_of(self.job.view)
        seconds = 1.5 * self.job.finetune.crop_seconds
        return segments_of(View(**dict(self.job.model_spec().front_end), segment_seconds=seconds))

    def objective(self, *, dropout: bool = True) -> Objective:
        """Build the same model and loss at every call. Each device would draw its own dropout."""
        spec = self.job.model_spec(pretraining=self.stage == "pretrain")
        if not dropout:
            spec = spec.changed({"encoder": _without_dropout(spec.encoder.model_dump())})
        torch.manual_seed(0)
        model = RhythmModel(spec)
        model.encoder.standardise.fit(arrays["features"] for arrays in self.segments)
        for weight in model.parameters():
            if not weight.any():  # a layer that starts at zero lets no gradient through
                torch.nn.init.normal_(weight, std=0.02)
        if self.stage == "pretrain":
            return self.job.method.objective(model)
        config = self.job.finetune
        loss = TempoLoss if config.head.task == "tempo" else EventLoss
        return loss(model, config, config.learning_rate)

    def _example(self, arrays: Arrays, rng: np.random.Generator) -> Arrays:
        job, beats = self.job, arrays["beats"]
        if self.stage == "pretrain":
            return job.method.example(arrays, job.features, rng)
        lesson = LabelledFeatures(arrays["features"], beats, beats[arrays["positions"] == 1], 120)
        return FinetuneBatches(job.finetune, job.features.fps, []).example(lesson, rng)

    def batch(self, size: int) -> Arrays:
        rng, segments = np.random.default_rng(0), self.segments
        return stack([self._example(segments[n % len(segments)], rng) for n in range(size)])


def _job(recipe: str, settings: Sequence[str]) -> Job:
    """Load a recipe with places that are never opened. The songs come with their stems."""
    places = {"labelled": "labelled", "out": "run", "stages": "finetune"}
    return make_job({"recipe": recipe, **places}, settings)


def cases_of(recipes: Sequence[str], settings: Sequence[str]) -> Iterator[Case]:
    """Yield the cases of `recipes` or, if there are none, of every recipe and every encoder."""
    jobs = {job.recipe: job for job in (_job(r, settings) for r in recipes or recipe_names())}
    used = {job.encoder.name for job in jobs.values()}
    for name in [] if recipes else sorted(set(encoder_names()) - used):
        jobs[f"encoder {name}"] = _job("rhythm-small", [f"encoder={{name: {name}}}", *settings])
    for name, job in jobs.items():
        if job.method.pretrains:
            yield Case(name, job, "pretrain")
        yield Case(name, job, "finetune")
