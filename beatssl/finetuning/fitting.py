"""Supervised training of a head, with or without the encoder under it."""

import copy
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch

from beatssl.common.units import Array
from beatssl.finetuning.batches import FinetuneBatches, PseudoLabel
from beatssl.finetuning.losses import EventLoss, TempoLoss
from beatssl.models.heads import TempoHead
from beatssl.models.model import RhythmModel
from beatssl.models.spec import ModelSpec
from beatssl.pipeline.batches import Arrays, Segments
from beatssl.pipeline.labelled import Clip
from beatssl.training.checkpoint import Checkpoints
from beatssl.training.config import FinetuneConfig
from beatssl.training.loop import Loop, Progress, Record, best_device

Scorer = Callable[[Sequence[Array]], float]
"""The mean score of the validation tracks, given their activations."""

OnRecord = Callable[[Record], None]

_RECORDS_A_RUN = 100


@torch.no_grad()
def _embedded(loop: Loop, source: FinetuneBatches, seed: int) -> Iterator[Arrays]:
    """Make batches for a tempo probe. Crops go through the frozen encoder only once."""
    model, config = loop.objective.model.eval(), source.config
    assert isinstance(model.head, TempoHead)
    embeddings, targets = [], []
    count = -(-config.probe_examples // config.batch_size)
    for batch in itertools.islice(source.batches(seed), count):
        layers = model.encoder(torch.tensor(batch["features"], device=loop.device))
        embeddings.append(layers[-1].mean(1, keepdim=True))
        targets.append(batch["targets"])
    if not model.head.output.weight.any():
        model.head.fit_scale(torch.cat(embeddings)[:, 0])
    table = {"embeddings": torch.cat(embeddings).cpu().numpy(), "targets": np.concatenate(targets)}
    draws = (np.random.default_rng([seed, step]) for step in itertools.count(loop.progress.step))
    picks = (rng.integers(len(table["targets"]), size=config.batch_size) for rng in draws)
    return ({name: column[pick] for name, column in table.items()} for pick in picks)


@dataclass(frozen=True)
class Finetuning:
    """One fine-tuning run. `start` is a pretrained model, or None to train `spec` from scratch."""

    spec: ModelSpec
    start: RhythmModel | None
    config: FinetuneConfig
    train: Sequence[Clip]
    validation: Sequence[Clip]
    seed: int
    unlabelled: Segments = ()
    own_labels: Sequence[PseudoLabel] = ()
    """What a teacher found in some of the `unlabelled` segments."""

    def run(
        self,
        score: Scorer,
        on_record: OnRecord = lambda record: None,
        checkpoints: Checkpoints | None = None,
    ) -> tuple[RhythmModel, Progress]:
        """Train, and give the model at its best validation score, or else at its last step."""
        config = self.config
        torch.manual_seed(self.seed)
        if self.start:
            model, rate = self.start.respecified(self.spec), config.learning_rate
        else:
            model, rate = RhythmModel(self.spec), config.scratch_learning_rate
            model.encoder.standardise.fit(clip.features for clip in self.train)
        model.heard |= {clip.digest for clip in self.train}
        model.fingerprints |= {c.digest: c.fingerprint for c in self.train if c.fingerprint}
        fps = self.spec.features.fps
        source = FinetuneBatches(config, fps, self.train, self.unlabelled, self.own_labels)
        return model, self._fit(model, rate, source, score, on_record, checkpoints)

    def _fit(
        self,
        model: RhythmModel,
        encoder_rate: float,
        source: FinetuneBatches,
        score: Scorer,
        on_record: OnRecord,
        checkpoints: Checkpoints | None,
    ) -> Progress:
        config, best = source.config, None
        tempo = config.head.task == "tempo"
        objective = (TempoLoss if tempo else EventLoss)(model, config, encoder_rate)
        loop = Loop(objective, config, best_device(), self.seed)
        if checkpoints:
            checkpoints.resume(loop)
        if tempo and config.freeze:
            batches = _embedded(loop, source, self.seed)
        else:
            batches = source.batches(self.seed, loop.progress.step)
        for record in loop.run(batches, max(config.steps // _RECORDS_A_RUN, 10)):
            improved = False
            if self.validation and loop.validation_due:
                model.eval()
                found = [model.activations(clip.features) for clip in self.validation]
                loop.require_finite(float(sum(map(np.sum, found))), "model's output")
                record["val_score"] = score(found)
                if improved := loop.is_new_best(record["val_score"]):
                    best = copy.deepcopy(model.state_dict())
            if checkpoints and loop.validation_due:
                checkpoints.save(loop, best=improved)
            on_record(record)
        if best := checkpoints.best_model_weights() if checkpoints else best:
            model.load_state_dict(best)
        model.eval().requires_grad_(True)
        loop.progress.best_step = loop.progress.best_step or loop.progress.step
        return loop.progress
