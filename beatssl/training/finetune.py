"""Supervised training of a beat head, with or without the encoder under it."""

import copy
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from beatssl.models.model import RhythmModel
from beatssl.models.spec import ModelSpec
from beatssl.pipeline.batches import Arrays, stack
from beatssl.pipeline.labelled import Clip
from beatssl.training.checkpoint import Checkpoints
from beatssl.training.config import FinetuneConfig
from beatssl.training.loop import Batch, Loop, Objective, Progress, Record, best_device
from beatssl.training.targets import widened
from beatssl.units import Array

Scorer = Callable[[Sequence[Array]], float]
"""Mean F1 of the validation tracks, given their activations."""

_RECORD_EVERY = 10  # steps


class BeatLoss(Objective):
    """Binary cross-entropy on the frames that hold audio."""

    def __init__(self, model: RhythmModel, config: FinetuneConfig, encoder_rate: float) -> None:
        super().__init__(model)
        self.config = config
        self.encoder_rate = encoder_rate
        # The head never learns more slowly than the encoder under it.
        self.head_rate = max(config.head_learning_rate, 0 if config.freeze else encoder_rate)
        model.encoder.requires_grad_(not config.freeze)

    def parameter_groups(self) -> list[dict[str, Any]]:
        assert self.model.head is not None
        head = {"params": list(self.model.head.parameters()), "lr": self.head_rate}
        encoder = {"params": list(self.model.encoder.parameters()), "lr": self.encoder_rate}
        return [head] if self.config.freeze else [encoder, head]

    def forward(self, batch: dict[str, Tensor]) -> dict[str, Tensor]:
        if self.config.freeze:
            self.model.encoder.eval()
        logits = self.model(batch["features"]).float()
        loss = functional.binary_cross_entropy_with_logits(
            logits, batch["targets"], batch["weights"], reduction="sum"
        )
        return {"loss": loss, "count": batch["weights"].sum()}


def _example(clip: Clip, config: FinetuneConfig, fps: float, rng: np.random.Generator) -> Arrays:
    length = int(config.crop_seconds * fps)
    features, time_map = config.augment.crop(clip.features, length, rng)
    beats = time_map.events(clip.track.annotation.times * fps)
    return {
        "features": features,
        "targets": widened(beats, length, config.widen)[:, None],
        "weights": (np.arange(length) < len(time_map)).astype(np.float32)[:, None],
    }


def labelled_batches(
    clips: Sequence[Clip], config: FinetuneConfig, fps: float, seed: int, first_step: int = 0
) -> Iterator[Batch]:
    """Augmented crops without end. A step's batch depends only on the seed and the step."""
    # A long track is drawn more often than a short one, but does not drown it.
    odds = np.sqrt([len(clip.features) for clip in clips])
    for step in itertools.count(first_step):
        rng = np.random.default_rng([seed, step])
        picks = rng.choice(len(clips), config.batch_size, p=odds / odds.sum())
        yield stack([_example(clips[pick], config, fps, rng) for pick in picks])


@dataclass
class Finetuning:
    """One fine-tuning run. `start` is a pretrained model, or None to train `spec` from scratch."""

    spec: ModelSpec
    start: RhythmModel | None
    config: FinetuneConfig
    train: Sequence[Clip]
    validation: Sequence[Clip]
    seed: int

    def _loop(self) -> Loop:
        torch.manual_seed(self.seed)
        if self.start:
            model, rate = self.start.respecified(self.spec), self.config.learning_rate
        else:
            model, rate = RhythmModel(self.spec), self.config.scratch_learning_rate
            model.encoder.standardise.fit(clip.features for clip in self.train)
        model.heard |= {clip.digest for clip in self.train}
        model.labelled_tracks += len(self.train)
        return Loop(BeatLoss(model, self.config, rate), self.config, best_device(), self.seed)

    def run(
        self,
        score: Scorer,
        on_record: Callable[[Record], bool | None] = lambda record: None,
        checkpoints: Checkpoints | None = None,
    ) -> tuple[RhythmModel, Progress]:
        """The model at its best validation F1, or its last step if there are no such tracks.

        Training ends early when `on_record` returns True.
        """
        loop = self._loop()
        model, best = loop.objective.model, None
        if checkpoints:
            checkpoints.resume(loop)
        fps = self.spec.features.fps
        batches = labelled_batches(self.train, self.config, fps, self.seed, loop.progress.step)
        for record in loop.run(batches, _RECORD_EVERY):
            improved = False
            if self.validation and loop.validation_due:
                model.eval()
                record["val_f1"] = score([model.activations(c.features) for c in self.validation])
                if improved := loop.is_new_best(record["val_f1"]):
                    best = copy.deepcopy(model.state_dict())
            if checkpoints and loop.validation_due:
                checkpoints.save(loop, best=improved)
            if on_record(record):
                break
        if best := checkpoints.best_model_weights() if checkpoints else best:
            model.load_state_dict(best)
        return model.eval().requires_grad_(True), loop.progress
