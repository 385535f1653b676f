"""One worker's part in pretraining. The engine supplies the batches and the process group."""

import copy
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import torch

from beatssl.models.model import RhythmModel
from beatssl.pipeline.batches import Arrays, BatchBuilder, stack
from beatssl.training.average import MovingAverage
from beatssl.training.checkpoint import Checkpoints
from beatssl.training.config import PretrainConfig
from beatssl.training.loop import Batch, Loop, Objective, Record

_RECORDS_A_RUN = 500  # points on the loss curve
_MIN_VALIDATION_EXAMPLES = 64  # a few segments are cropped several ways, to steady their loss


class Pretext(Protocol):
    def objective(self, model: RhythmModel) -> Objective: ...


def validation_batches(segments: Sequence[Arrays], builder: BatchBuilder) -> Iterator[Arrays]:
    """Yield whole batches in which each segment appears. They are the same in every run."""
    if not segments:
        return
    rng = np.random.default_rng([builder.seed, 2])
    size = builder.batch_size
    count = math.ceil(max(len(segments), _MIN_VALIDATION_EXAMPLES) / size) * size
    # In order and a batch at a time, so that segments which are read on demand need no memory.
    again = itertools.chain.from_iterable(itertools.repeat(segments))
    examples = (builder.method.example(segment, builder.features, rng) for segment in again)
    for _ in range(count // size):
        yield stack(list(itertools.islice(examples, size)))


@dataclass(frozen=True)
class Pretraining:
    """Holds all that a worker needs to pretrain, and is sent to each of them."""

    model: RhythmModel
    """Before the first step. A checkpoint, if there is one, replaces its weights."""
    method: Pretext
    config: PretrainConfig
    validation: Sequence[Arrays]
    checkpoints: Checkpoints
    seed: int
    keeps_best: bool = True
    """Whether the validation loss chooses the model. Otherwise it is the last."""
    probe: Callable[[RhythmModel], Record] | None = None
    """Scores the model at each validation, for the record alone."""
    until: int | None = None
    """The step after which to pause, with a checkpoint."""

    def model_so_far(self) -> RhythmModel:
        """Give a copy of the model, on the CPU, with the weights of the checkpoint that is kept."""
        model = copy.deepcopy(self.model).cpu()
        if self.checkpoints.progress().step:
            model.load_state_dict(self.checkpoints.best_model_weights())
        return model

    def run(
        self,
        batches: Iterator[Batch],
        device: torch.device,
        rank: int,
        workers: int,
        on_record: Callable[[Record], None],
    ) -> None:
        torch.manual_seed(self.seed)
        loop = Loop(self.method.objective(self.model), self.config, device, self.seed)
        loop.objective.equal_shares = self.config.batch_size % workers == 0
        if self.config.average_steps:
            loop.average = MovingAverage(self.model, self.config.average_steps)
        self.checkpoints.resume(loop)
        own = [{k: v[rank::workers] for k, v in batch.items()} for batch in self.validation]
        every = min(max(self.config.steps // _RECORDS_A_RUN, 10), 100)
        seconds = 60 * (self.config.max_minutes or math.inf)
        with self.checkpoints.in_background() as checkpoints:
            for record in loop.run(batches, every, seconds, self.until):
                if loop.validation_due:
                    record |= {f"val_{name}": value for name, value in loop.validate(own).items()}
                    best = self.keeps_best and bool(own) and loop.is_new_best(-record["val_loss"])
                    if rank == 0:
                        if self.probe:
                            record |= self.probe((loop.average or self).model)
                        checkpoints.save(loop, best=best)
                on_record(record)
