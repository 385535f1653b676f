"""Puts a job's fine-tuning together. The finetune stage and a sweep's trials both use it."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterable, Sequence

from beatssl.common.units import Array
from beatssl.corpora import LabelledTrack
from beatssl.evaluation.scoring import Pairs, Prediction, Scorer, decode_and_score, validation_score
from beatssl.finetuning.adapting import adapt, boldness_of, with_given_blend
from beatssl.finetuning.batches import PseudoLabel
from beatssl.finetuning.fitting import Finetuning, OnRecord
from beatssl.finetuning.schedule import Schedule
from beatssl.finetuning.self_training import Labeller, label_here
from beatssl.job import Job
from beatssl.models.model import RhythmModel
from beatssl.models.spec import ModelSpec
from beatssl.pipeline.labelled import Clip
from beatssl.store.stored import StoredSegments
from beatssl.training.checkpoint import Checkpoints
from beatssl.training.loop import Progress, Record


def validator(
    score: Scorer, spec: ModelSpec, tracks: Sequence[Clip | LabelledTrack]
) -> Callable[..., float]:
    """Make a function that turns the tracks' activations into one validation score.

    Give clips, for the scores that a `Tracker` would get.
    """

    def validate(activations: Sequence[Array]) -> float:
        pairs: Pairs = [
            Prediction.of(spec, track, found) if isinstance(track, Clip) else (track, found)
            for track, found in zip(tracks, activations, strict=True)
        ]
        return validation_score(score(spec, pairs, quick=True))

    return validate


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
    label: Callable[[Labeller], Iterable[PseudoLabel]] = label_here,
) -> tuple[RhythmModel, Progress]:
    """Fine-tune a model as the job says, and return it with the record of its training.

    `start` is None to train from scratch. `stored` is the job's unlabelled audio, if it uses any.
    """
    spec, unlabelled = job.model_spec(), stored.train if stored else ()
    task = Finetuning(spec, start, job.finetune, train, validation, seed, unlabelled)
    validate = validator(score, spec, validation)
    boldness = boldness_of(task, score)
    schedule = Schedule.of(
        job, len(train), validates=bool(validation), pretrained=bool(start), boldness=boldness
    )
    done, history = 0, list[Record]()

    def run(part: Finetuning, name: str) -> tuple[RhythmModel, Progress]:
        """Run one part of the fine-tuning, and count its steps on from those before it."""
        nonlocal done

        def counted_on(record: Record) -> Record:
            return record | {"step": done + record["step"]}

        def tell(record: Record) -> None:
            on_record(counted_on(record) | {"total_steps": schedule.total_steps})

        place = checkpoints.within(name) if checkpoints and name else checkpoints
        with place.in_background() if place else contextlib.nullcontext() as saving:
            model, state = part.run(validate, tell, saving, label)
        history.extend(map(counted_on, state.history))
        best_step, done = done + state.best_step, done + state.step
        return model, dataclasses.replace(state, history=history, step=done, best_step=best_step)

    progress: Progress
    if job.finetune.adapt:
        model, progress = adapt(task, schedule, boldness, run, score)
    else:
        model, progress = with_given_blend(task, *run(task, ""), validate)
    model.heard |= stored.heard if stored else set()
    model.fingerprints |= stored.fingerprints() if stored else {}
    model.recipe, model.recipe_settings = job.recipe, job.recipe_settings
    return model, progress
