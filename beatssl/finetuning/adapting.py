"""Fine-tuning that lets held-out tracks decide how far the model moves, and sets its decoder.

The tracks are parted into two folds, and a model is trained without each. The held-out tracks then
score blends of those models with the starting weights, other decoders, and self-training.
Validation tracks, where there are any, take the place of the folds.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from beatssl.evaluation.metrics import can_score
from beatssl.evaluation.scoring import Scorer, predict
from beatssl.finetuning import choices
from beatssl.finetuning.fitting import Finetuning
from beatssl.finetuning.judging import (
    LEAST_TO_KNOW,
    Choice,
    Fold,
    HeldOut,
    Judge,
    blended,
    held_out_summary,
)
from beatssl.finetuning.schedule import FOLDS, Schedule
from beatssl.models.model import RhythmModel
from beatssl.pipeline.labelled import Clip
from beatssl.training.config import FinetuneConfig
from beatssl.training.loop import best_device

_MOST_HELD_OUT = 32  # tracks of a fold; any others train both models
_STUDENT_BLEND = 0.5


class Train(Protocol):
    """Runs one part of a fine-tuning, whose checkpoints go into the folder `name`.

    With a `teacher`, the part is the self-training of that model.
    """

    def __call__(
        self, part: Finetuning, name: str, teacher: RhythmModel | None = None
    ) -> RhythmModel: ...


class Adapted(NamedTuple):
    model: RhythmModel
    summary: dict[str, Any]
    """What was chosen, and the held-out scores `before` and `after` (None where unknown)."""
    held_out: list[HeldOut]


def _scorable(task: Finetuning, clips: Sequence[Clip]) -> list[Clip]:
    """Leave out clips that end before scoring begins, whose 0 would pass for a wrong model."""
    bars = task.config.head.task == "downbeats"
    marks = (c.track.annotation.downbeats if bars else c.track.annotation.times for c in clips)
    return [c for c, m in zip(clips, marks, strict=True) if m is not None and can_score(m)]


def _folds(task: Finetuning, schedule: Schedule, train: Train) -> list[Fold]:
    if schedule.fold is None:
        return []
    order = np.random.default_rng(task.seed).permutation(len(task.train)).tolist()
    folds = []
    for number in range(FOLDS):
        held = order[number::FOLDS][:_MOST_HELD_OUT]
        rest = [clip for index, clip in enumerate(task.train) if index not in held]
        run = dataclasses.replace(
            task, config=schedule.fold, train=rest, seed=task.seed + number + 1
        )
        folds.append(Fold(train(run, f"fold-{number + 1}"), rest, [task.train[i] for i in held]))
    return folds


def _is_supervised(task: Finetuning) -> bool:
    return choices.is_supervised(task.start.labelled_tracks if task.start else 0, len(task.train))


def origin_of(task: Finetuning) -> RhythmModel | None:
    """Return the starting model if it can already do the task, and otherwise None."""
    old, new = task.start.spec.head if task.start else None, task.spec.head
    if task.start and old and new and old.name == new.name and {*new.outputs} <= {*old.outputs}:
        return task.start.respecified(task.spec).to(best_device()).eval()
    return None


def boldness_of(task: Finetuning, score: Scorer) -> float:
    """Compute `choices.boldness` from the starting model's scores on a spread of the tracks."""
    if not task.config.adapt or not (origin := origin_of(task)):
        return 1.0
    clips = task.train[:: math.ceil(len(task.train) / (FOLDS * _MOST_HELD_OUT))]
    clips = _scorable(task, clips)
    scores = score(task.spec, predict(origin, clips), quick=True) if clips else []
    return choices.boldness(scores, supervised=_is_supervised(task))


def _unheard(task: Finetuning, results: Sequence[HeldOut]) -> list[HeldOut]:
    """Leave out the tracks whose labels the starting model may have learned already."""
    heard = task.start.heard if task.start and task.start.labelled_tracks else ()
    audio = {clip.track.audio for clip in (*task.train, *task.validation) if clip.digest in heard}
    return [result for result in results if result.prediction.track.audio not in audio]


def _student(
    task: Finetuning, config: FinetuneConfig, teacher: RhythmModel, train: Train, name: str
) -> RhythmModel:
    student = train(dataclasses.replace(task, config=config), name, teacher)
    return blended(teacher, student, _STUDENT_BLEND)


def _self_trained(
    judge: Judge, choice: Choice, model: RhythmModel, schedule: Schedule, train: Train
) -> tuple[RhythmModel, Judge] | None:
    """Self-train `model`, and return its student with a judge of the folds' students.

    The folds' models go first. If their students score lower than they did, this returns None.
    """
    task, folds = judge.task, []
    assert schedule.student is not None
    for number, fold in enumerate(judge.folds, 1):
        teacher = judge.applied(choice, fold.model, fold.trained_on)
        part = dataclasses.replace(task, train=fold.trained_on, seed=task.seed + number)
        name = f"fold-{number}-student" if schedule.fold_student else "student"
        config = schedule.fold_student or schedule.student
        folds.append(fold._replace(model=_student(part, config, teacher, train, name)))
    students = Judge(task, None, folds, judge.score)
    if choices.mean_merit(students.scores(choice)) < choices.mean_merit(judge.scores(choice)):
        return None
    if not schedule.fold_student:  # the validation tracks have judged the model's own student
        return folds[0].model, students
    return _student(task, schedule.student, model, train, "student"), students


def adapt(
    task: Finetuning, schedule: Schedule, boldness: float, train: Train, score: Scorer
) -> Adapted:
    """Fine-tune the model of `task`, choosing what `task.config.adapt` names on held-out tracks."""
    start, origin = task.start, origin_of(task)
    folds = _folds(task, schedule, train)
    if schedule.continues and start:
        start = blended(folds[0].model, folds[1].model, 0.5)
    model = train(dataclasses.replace(task, start=start, config=schedule.last), "")
    if task.validation:
        folds = [Fold(model, task.train, task.validation)]

    folds = [fold._replace(held_out=_scorable(task, fold.held_out)) for fold in folds]
    judge = Judge(task, origin, [fold for fold in folds if fold.held_out], score)
    choice = judge.choose(boldness, supervised=_is_supervised(task))
    model = judge.applied(choice, model, task.train)
    known = len(judge.scores(choice)) >= LEAST_TO_KNOW
    before = judge.results(Choice(0.0, None)) if origin and known else []
    summary: dict[str, Any] = {"blend": choice.blend}
    if schedule.student and known:
        taught = _self_trained(judge, choice, model, schedule, train)
        summary["self_training"] = "kept" if taught else "dropped"
        model, judge = taught or (model, judge)
    elif schedule.student and task.config.self_training.steps:  # the user asked for these steps
        model = _student(task, schedule.student, model, train, "student")
    elif schedule.student:
        summary["self_training"] = "untried"
    chosen = {"name", "beats_per_bar", "min_bpm", "max_bpm", "transition_lambda"}
    summary["decoder"] = model.spec.decoder.model_dump(mode="json", include=chosen)
    everything = judge.results(choice)
    after = _unheard(task, everything)
    summary["heard_tracks"] = len(everything) - len(after)
    summary |= held_out_summary(*([r.scores for r in rs] for rs in (_unheard(task, before), after)))
    return Adapted(model, summary, after)
