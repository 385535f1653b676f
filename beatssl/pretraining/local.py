"""Pretraining from a store in this process alone, as a search's trials do."""

import copy
import dataclasses
import itertools
import tempfile
from collections.abc import Callable

from beatssl.job import Job
from beatssl.models.model import RhythmModel
from beatssl.pretraining.plan import finished_model, plan_pretraining
from beatssl.store.stored import StoredSegments
from beatssl.training.checkpoint import Checkpoints
from beatssl.training.loop import Record, best_device

OnRecord = Callable[[Record, Callable[[], RhythmModel]], None]
"""Takes a record of training, and a function that gives a finished copy of the model so far."""


def pretrain_here(
    job: Job,
    stored: StoredSegments,
    on_record: OnRecord = lambda record, model: None,
    checkpoints: Checkpoints | None = None,
) -> RhythmModel:
    """Pretrain the job's model in this process, resuming from `checkpoints` if they are given."""
    phases = job.phases(stored)
    sample, held_out = phases.survey()
    with tempfile.TemporaryDirectory() as folder:
        builder, task = plan_pretraining(
            job, sample, held_out, 1, checkpoints or Checkpoints(folder)
        )

        def model_so_far() -> RhythmModel:
            model = copy.deepcopy(task.model).cpu()
            job.method.finish(model, sample)
            return model

        while not (state := task.checkpoints.progress()).finished:
            segments, until = phases.begin(state.step, task)
            batches = (builder.share(segments, step, 0) for step in itertools.count(state.step))
            phase = dataclasses.replace(task, until=until)
            phase.run(batches, best_device(), 0, 1, lambda record: on_record(record, model_so_far))
        model = finished_model(job, task, sample, stored.heard)
    model.fingerprints |= stored.fingerprints()
    return model
