"""Times real training steps, on a model that is then thrown away."""

import contextlib
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import torch

from beatssl.common.machine import usable_cores
from beatssl.common.units import Seconds
from beatssl.corpora import LabelledTrack
from beatssl.errors import ConfigError
from beatssl.evaluation.scoring import decode_and_score, predict
from beatssl.finetuning.fitting import Finetuning
from beatssl.job import Job
from beatssl.models.model import RhythmModel
from beatssl.pipeline.batches import Arrays, BatchBuilder
from beatssl.pipeline.data_stage import StageWork
from beatssl.pipeline.labelled import load_clip
from beatssl.pretraining.plan import plan_pretraining
from beatssl.training.checkpoint import Checkpoints
from beatssl.training.config import SelfTraining
from beatssl.training.loop import Loop, best_device
from beatssl.workflow.estimating import count, duration

_UNCOMPILED = {"compile": False}  # the time of compiling would pass for that of a step
_LONG_STEP: Seconds = 1.0  # the batch grows no further: a CPU may not have the memory for it
_ONCE_IS_ENOUGH: Seconds = 10.0
_TIMING: Seconds = 2.0
_MOST_STEPS = 20


class Pace(NamedTuple):
    """Gives the time of `each` training example, and where that figure comes from."""

    each: Seconds
    basis: str
    speedup: float | None = 1.0
    """Of the device that will train over the one that was measured; None if it is not known."""


class Tuning(NamedTuple):
    """Gives the pace of fine-tuning, and the times to read one track and to score one."""

    pace: Pace
    reading: Seconds
    scoring: Seconds


@contextlib.contextmanager
def _device(threads: int, job_key: str) -> Iterator[str]:
    before, threads = torch.get_num_threads(), min(threads, usable_cores())
    torch.set_num_threads(threads)
    try:
        yield "a GPU" if best_device().type == "cuda" else count(threads, "CPU thread")
    except torch.OutOfMemoryError as error:
        gpu = torch.cuda.get_device_name()
        raise ConfigError(f"{job_key}: one worker's batch does not fit in a {gpu}") from error
    finally:
        torch.set_num_threads(before)


def _pace(step: Callable[[int, int], Seconds], wanted: int, device: str) -> Pace:
    """Time training steps, at the batch size `wanted` or as near to it as a CPU can bear.

    `step(size, count)` gives the mean time of `count` steps.
    """
    on_gpu = best_device().type == "cuda"
    size = wanted if on_gpu else min(wanted, 2)
    # A GPU's first step loads its kernels, so however long that takes says nothing of the rest.
    if (seconds := step(size, 1)) <= _ONCE_IS_ENOUGH or on_gpu:
        while (seconds := step(size, 1)) < _LONG_STEP and size < wanted:
            size = min(2 * size, wanted)
        if steps := min(int(_TIMING / seconds), _MOST_STEPS):
            seconds = step(size, steps)
    basis = f"Measured: {duration(seconds)} for a step of {count(size, 'example')} on {device}."
    return Pace(seconds / size, basis)


def _timed(work: Callable[[], object]) -> Seconds:
    began = time.perf_counter()
    work()
    if best_device().type == "cuda":
        torch.cuda.synchronize()
    return time.perf_counter() - began


def time_pretraining(job: Job, segments: list[Arrays], share: int, threads: int) -> Pace:
    """Time steps of pretraining on `share` examples, which is one worker's part of the batch."""
    with _device(threads, "pretrain.batch_size") as device, tempfile.TemporaryDirectory() as folder:
        _, task = plan_pretraining(job, segments, [], 1, Checkpoints(folder))
        config = job.pretrain.changed(_UNCOMPILED)
        loop = Loop(job.method.objective(task.model), config, best_device(), job.seed)

        def step(size: int, steps: int) -> Seconds:
            batch = BatchBuilder(job.method, job.features, size, 1, job.seed).share(segments, 0, 0)
            return _timed(lambda: [loop.step(batch) for _ in range(steps)]) / steps

        return _pace(step, share, device)


def time_stage(work: StageWork, segments: list[Arrays]) -> tuple[Seconds, int]:
    """Measure one item of a data stage on one thread, and give its time and its bytes."""
    with _device(1, "method.segment_seconds"):
        return work.measure(segments)


def time_finetuning(job: Job, tracks: Sequence[LabelledTrack], threads: int) -> Tuning:
    """Time steps of fine-tuning, and the reading and scoring of `tracks`."""
    spec, config = job.model_spec(), job.finetune.changed(_UNCOMPILED)
    with _device(threads, "finetune.batch_size") as device:
        clips = [load_clip(track, spec.front_end) for track in tracks]
        reading = _timed(lambda: [load_clip(track, spec.front_end) for track in tracks])
        model = RhythmModel(spec)
        model.encoder.standardise.fit(clip.features for clip in clips)
        alone = {"unlabelled_batch_size": 0, "self_training": SelfTraining(), "probe_examples": 1}

        def step(size: int, steps: int) -> Seconds:
            short = config.model_copy(update=alone | {"batch_size": size, "steps": steps})
            task = Finetuning(spec, model, short, clips, [], job.seed)
            return task.run(lambda activations: 0.0)[1].seconds / steps

        def score() -> Seconds:
            return _timed(lambda: decode_and_score(spec, predict(model, clips), quick=False))

        pace = _pace(step, config.batch_size, device)
        model.to(best_device()).eval()
        if (scoring := score()) < _LONG_STEP * len(clips):  # its start-up may have been most of it
            scoring = score()
        return Tuning(pace, reading / len(clips), scoring / len(clips))
