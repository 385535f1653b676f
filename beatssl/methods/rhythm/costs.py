"""What generating and labelling will cost, for a dry run."""

import functools
import math
import time

from beatssl.common.units import Seconds
from beatssl.methods._phases import PretrainingJob
from beatssl.methods.rhythm.generating import SONGS_A_PART, Generate, generating_stage
from beatssl.methods.rhythm.settings import Generated, Labelling
from beatssl.models.model import RhythmModel
from beatssl.pipeline.batches import Arrays
from beatssl.pipeline.data_stage import StageWork, missing_tasks
from beatssl.training.labelling import label_segment
from beatssl.training.loop import best_device

_SONGS = 8


def time_generating(stage: Generate) -> tuple[Seconds, int]:
    """Measure the time of one song, and its bytes in the store."""
    size = sum(array.nbytes for array in stage.song(0)[-1].arrays.values())
    began = time.perf_counter()
    for seed in range(_SONGS):
        stage.song(seed)
    return (time.perf_counter() - began) / _SONGS, size


def time_labelling(job: PretrainingJob, labelling: Labelling, segments: list[Arrays]) -> Seconds:
    """Measure the time of labelling one segment."""
    teacher = RhythmModel(job.spec).to(best_device()).eval()
    label = functools.partial(label_segment, teacher, labelling, job.pretrain.precision)
    label(segments[0]["features"])
    began = time.perf_counter()
    for segment in segments[:2]:
        label(segment["features"])
    return (time.perf_counter() - began) / len(segments[:2]) * (1 + len(labelling.teachers))


def stage_work(
    job: PretrainingJob, generated: Generated, labelling: Labelling, segments: float, step: int
) -> list[StageWork]:
    """List the songs and labels that a run at `step` still has to make."""
    generate, _ = generating_stage(job, generated)
    songs = SONGS_A_PART * len(missing_tasks(generate))
    rounds = sum(border >= step for border in labelling.steps(job.pretrain.steps))
    labels = rounds * min(segments, labelling.segments or math.inf)
    subject = "1 round labels" if rounds == 1 else f"{rounds} rounds label"
    return [
        StageWork(f"Generating {songs:,} songs", songs, lambda _: time_generating(generate)),
        StageWork(
            f"{subject} {labels:,.0f} segments",
            labels,
            lambda sample: (time_labelling(job, labelling, sample), 0),
            runs_network=True,
        ),
    ]
