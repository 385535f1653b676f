"""A fine-tuned model labels unlabelled segments, and a student learns from those and the tracks."""

import dataclasses
import math
import tempfile
import uuid
from collections.abc import Iterable

import numpy as np

from beatssl.common import storage
from beatssl.common.storage.retry import IOPool
from beatssl.common.units import Uri
from beatssl.finetuning.batches import PseudoLabel
from beatssl.finetuning.fitting import Finetuning
from beatssl.models.model import RhythmModel
from beatssl.pipeline.batches import Arrays
from beatssl.pipeline.data_stage import RunStage, complete, run_here
from beatssl.store.parts import IO_THREADS
from beatssl.training.config import FinetuneConfig
from beatssl.training.labelling import Label, label_files
from beatssl.training.targets import target_heights

_USUAL_SECONDS = 45


def _pseudo_label(config: FinetuneConfig, segment: int, label: Arrays) -> PseudoLabel:
    times, joint = label["beats"], config.head.task == "joint"
    firsts = label["positions"] == 1 if joint else slice(None)
    # A shift-tolerant loss knows only whole events.
    full = 0 if config.shift_tolerance else config.self_training.full_strength
    beat, downbeat = target_heights(label["strengths"], full).T
    heights = {"beat": beat, "downbeat": downbeat[firsts]}
    return PseudoLabel(segment, times, times[firsts], heights, float(label["confidence"].mean()))


def confident(labels: Iterable[PseudoLabel], share: float) -> list[PseudoLabel]:
    """Keep the most confident `share` of the labels."""
    ranked = sorted(labels, key=lambda label: (-label.confidence, label.segment))
    return ranked[: math.ceil(share * len(ranked))]


def student_of(
    teacher: RhythmModel, task: Finetuning, run_stage: RunStage = run_here, place: Uri | None = None
) -> Finetuning:
    """Have `teacher` label the task's unlabelled segments, and return the run of its student.

    The labels come from the data stage that pretraining uses too. Their files lie in `place` until
    they are read, and on a cluster every node must reach it.
    """
    config, segments = task.config, task.unlabelled
    student = config.self_training
    chosen = np.random.default_rng(task.seed).permutation(len(segments))[: student.segments]
    long = len(segments[int(chosen[0])]["features"]) > _USUAL_SECONDS * task.spec.features.fps
    folder = storage.join(place or tempfile.gettempdir(), f"labels-{uuid.uuid4().hex}")
    files, copy = label_files(folder, len(chosen), long=long), teacher.respecified(teacher.spec)
    try:
        complete(Label(copy, student, config.precision, segments, chosen, files), run_stage)
        with IOPool(IO_THREADS) as pool:
            found = pool.map(files.__getitem__, range(len(files)))
            labels = confident((_pseudo_label(config, *label) for label in found), student.keep)
    finally:
        storage.remove(folder)
    changes = student.model_dump(include={"steps", "learning_rate", "validate_every"})
    config = config.model_copy(update=changes | {"batch_size": student.labelled_batch_size})
    return dataclasses.replace(
        task, spec=teacher.spec, start=teacher, config=config, own_labels=labels
    )
