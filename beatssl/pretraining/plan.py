"""A job's pretraining, before and after the loop. Ray Train and a search's trials both use it."""

from collections.abc import Callable, Iterator, Sequence

import torch

from beatssl.job import Job
from beatssl.models.model import RhythmModel
from beatssl.models.saved import load_model
from beatssl.pipeline.batches import Arrays, BatchBuilder
from beatssl.pretraining.worker import Pretraining, validation_batches
from beatssl.training.checkpoint import Checkpoints

Finish = Callable[[RhythmModel, Sequence[Arrays]], RhythmModel]
"""Has the method's `finish` run elsewhere, and returns the adjusted model."""


def plan_pretraining(
    job: Job,
    sample: Sequence[Arrays],
    held_out: Sequence[Arrays],
    workers: int,
    checkpoints: Checkpoints,
    keep: Callable[[Iterator[Arrays]], Sequence[Arrays]] = list,
) -> tuple[BatchBuilder, Pretraining]:
    """Build the job's model, and give the maker of its batches and the task of its workers.

    `sample` sets the scaling of a new model's input, and `held_out` makes the validation batches.
    `keep` gets those batches one at a time, and returns the sequence that holds them.
    """
    torch.manual_seed(job.seed)
    spec = job.model_spec(pretraining=True)
    if job.start:
        model = load_model(job.start, trust_code=job.trusted).respecified(spec)
    else:
        model = RhythmModel(spec)
        model.encoder.standardise.fit(arrays["features"] for arrays in sample)
    builder = BatchBuilder(job.method, job.features, job.pretrain.batch_size, workers, job.seed)
    validation = keep(validation_batches(held_out, builder))
    return builder, Pretraining(
        model, job.method, job.pretrain, validation, checkpoints, job.seed, job.method.keeps_best
    )


def finished_model(
    job: Job,
    task: Pretraining,
    sample: Sequence[Arrays],
    heard: set[str],
    finish: Finish | None = None,
) -> RhythmModel:
    """Give the model of the checkpoint that is kept, adjusted by the method's `finish`."""
    model = task.model.cpu().eval()
    model.load_state_dict(task.checkpoints.best_model_weights())
    if finish:
        model = finish(model, sample)
    else:
        job.method.finish(model, sample)
    for teacher in map(load_model, job.method.teachers):  # which pass on what they have heard
        model.heard |= teacher.heard
        model.fingerprints |= teacher.fingerprints
    model.heard |= heard
    model.recipe, model.recipe_settings = job.recipe, job.recipe_settings
    return model
