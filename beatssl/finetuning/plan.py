"""Puts a job's fine-tuning together. The finetune stage and a sweep's trials both use it."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from beatssl.common.units import Array
from beatssl.evaluation.scoring import Prediction, Scorer, decode_and_score, validation_score
from beatssl.finetuning.adapting import adapt, boldness_of, origin_of
from beatssl.finetuning.fitting import Finetuning, OnRecord
from beatssl.finetuning.judging import HeldOut, blended
from beatssl.finetuning.schedule import Schedule
from beatssl.finetuning.self_training import student_of
from beatssl.job import Job
from beatssl.models.model import RhythmModel
from beatssl.models.spec import ModelSpec
from beatssl.pipeline.data_stage import RunStage, run_here
from beatssl.pipeline.labelled import Clip
from beatssl.store.stored import StoredSegments
from beatssl.training.checkpoint import Checkpoints
from beatssl.training.loop import Progress, Record


def validator(score: Scorer, spec: ModelSpec, clips: Sequence[Clip]) -> Callable[..., float]:
    """Make a function that turns the clips' activations into one validation score."""

    def validate(activations: Sequence[Array]) -> float:
        found = [Prediction.of(spec, *pair) for pair in zip(clips, activations, strict=True)]
        return validation_score(score(spec, found, quick=True))

    return validate


@dataclass
class FinetuneProgress(Progress):
    """Records a whole fine-tuning. Its steps count on from each part to the next."""

    parts: list[dict[str, Any]] = field(default_factory=list)
    """The `name` and the `last_step` of each part. The run on all tracks has an empty name."""
    adaptation: dict[str, Any] | None = None
    held_out: list[HeldOut] = field(default_factory=list)


def finetune_model(
    job: Job,
    start: RhythmModel | None,
    train: Sequence[Clip],
    validation: Sequence[Clip],
    stored: StoredSegments | None,
    on_record: OnRecord,
    *,
    seed: int,
    score: Scorer = decode_and_score,
    checkpoints: Checkpoints | None = None,
    run_stage: RunStage = run_here,
) -> tuple[RhythmModel, FinetuneProgress]:
    """Fine-tune a model as the job says, and return it with the record of its training.

    `start` is None to train from scratch. `stored` is the job's unlabelled audio, if it uses any,
    and `run_stage` runs the tasks that label it.
    """
    spec, unlabelled = job.model_spec(), stored.train if stored else ()
    task = Finetuning(spec, start, job.finetune, train, validation, seed, unlabelled)
    boldness = boldness_of(task, score)
    schedule = Schedule.of(
        job,
        len(train),
        validates=bool(validation),
        pretrained=bool(start),
        boldness=boldness,
        segments=len(unlabelled),
    )
    whole = FinetuneProgress(finished=True)

    def counted_on(record: Record) -> Record:
        return record | {"step": whole.step + record["step"]}

    def tell(record: Record) -> None:
        on_record(counted_on(record) | {"total_steps": schedule.total_steps})

    def run(part: Finetuning, name: str, teacher: RhythmModel | None = None) -> RhythmModel:
        if teacher:
            part = student_of(teacher, part, run_stage, checkpoints.folder if checkpoints else None)
        place = checkpoints.within(name) if checkpoints and name else checkpoints
        with place.in_background() if place else contextlib.nullcontext() as saving:
            model, state = part.run(validator(score, part.spec, validation), tell, saving)
        whole.history.extend(map(counted_on, state.history))
        whole.best_score, whole.best_step = state.best_score, whole.step + state.best_step
        whole.step, whole.seconds = whole.step + state.step, whole.seconds + state.seconds
        whole.parts.append({"name": name, "last_step": whole.step})
        return model

    if job.finetune.adapt:
        model, whole.adaptation, whole.held_out = adapt(task, schedule, boldness, run, score)
    else:
        model = run(task, "")
        model = run(task, "student", model) if schedule.student else model
        if job.finetune.blend < 1 and (origin := origin_of(task)):
            model = blended(origin, model, job.finetune.blend)
    if validation and (job.finetune.blend < 1 or schedule.student):  # it may have changed since
        found = [model.activations(clip.features) for clip in validation]
        whole.best_score = validator(score, model.spec, validation)(found)
    model.labelled_tracks = len(train) + (start.labelled_tracks if start else 0)
    left_out = (whole.adaptation or {}).get("self_training", "kept") != "kept"
    if stored and (job.finetune.unlabelled_batch_size or not left_out):
        model.heard |= stored.heard
        model.fingerprints |= stored.fingerprints()
    model.recipe, model.recipe_settings = job.recipe, job.recipe_settings
    return model, whole
