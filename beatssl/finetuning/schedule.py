"""How long and how fast fine-tuning runs when it chooses for itself. Importable without torch."""

import math
from dataclasses import dataclass
from typing import Any, Self

from beatssl.job import Job
from beatssl.training.config import THREE_VERSIONS, FinetuneConfig

FOLDS = 2
_STEPS_OF_ONE_TRACK = 20  # of a fold; they grow with the square root of the number of tracks
_MOST_STRETCH = 2.0
_CROPS_A_TRACK = 16  # at least, however many tracks there are
_FROM_SCRATCH = 4  # times as many steps
_LEAST_FROM_SCRATCH = 300
_CHECKPOINTS_A_RUN = 4
_RATE_AGAINST_PRETRAINING, _RATE_AGAINST_ADAPTING = 0.5, 1.25
_STUDENT_STEPS = (60, 1000)  # the least and the most; between them, one for each segment


@dataclass(frozen=True)
class Schedule:
    """Lists the runs of one fine-tuning: those of the folds, if any, and the last on all tracks."""

    last: FinetuneConfig
    fold: FinetuneConfig | None = None
    continues: bool = False
    """Whether the last run goes on from the mean weights of the folds."""
    student: FinetuneConfig | None = None
    """The self-training that follows, if any, and that with which each fold tries it first."""
    fold_student: FinetuneConfig | None = None

    @classmethod
    def of(
        cls,
        job: Job,
        tracks: int,
        *,
        validates: bool,
        pretrained: bool,
        boldness: float = 1.0,
        segments: int = _STUDENT_STEPS[1],
    ) -> Self:
        """Plan the runs that fine-tune on this many tracks, and on unlabelled `segments`.

        `boldness` is that of `choices.boldness`, which lengthens or shortens the runs.
        """
        config = job.finetune
        folded = bool(config.adapt) and tracks >= FOLDS and not validates
        last, fold, continues = config, _shorter(config), False
        if "schedule" in config.adapt:
            stretch = min(max(boldness, 1 / _MOST_STRETCH), _MOST_STRETCH)
            steps = round(_STEPS_OF_ONE_TRACK * math.sqrt(tracks) * stretch)
            steps *= 1 if pretrained else _FROM_SCRATCH
            continues = folded and pretrained
            least = _CROPS_A_TRACK * tracks // config.batch_size
            if not pretrained:
                least = max(2 * least, _LEAST_FROM_SCRATCH)
            last = _with_steps(job, max(steps if continues else 2 * steps, least))
            fold = _with_steps(job, steps)
        student = last if config.self_training.steps else None
        if config.self_trains and not student:
            student = _student(job, min(max(segments, _STUDENT_STEPS[0]), _STUDENT_STEPS[1]))
        tried = _shorter(student) if student and folded else None
        return cls(last, fold if folded else None, continues, student, tried)

    @property
    def student_steps(self) -> int:
        last, fold = (c.self_training.steps if c else 0 for c in (self.student, self.fold_student))
        return last + FOLDS * fold

    @property
    def total_steps(self) -> int:
        return self.last.steps + FOLDS * (self.fold.steps if self.fold else 0) + self.student_steps


def _shorter(config: FinetuneConfig) -> FinetuneConfig:
    """Give a fold its share of the steps, and of the segments to label."""
    student = config.self_training
    share = {key: math.ceil(getattr(student, key) / FOLDS) for key in ("steps", "segments")}
    steps = math.ceil(config.steps / FOLDS)
    return config.changed({"steps": steps, "self_training": student.changed(share)})


def _with_steps(job: Job, steps: int) -> FinetuneConfig:
    """Return the settings of an adaptive run of this many steps.

    Its rates are high enough to reach another domain. Blending takes back what was too far. A
    recipe that adapts a model already has a lower rate than that model was made with.
    """
    share = _RATE_AGAINST_ADAPTING if job.method.adapts else _RATE_AGAINST_PRETRAINING
    rate = share * job.pretrain.learning_rate
    changes: dict[str, Any] = {
        "optimiser": "muon",
        "steps": steps,
        "warmup_steps": min(steps // 10, 100),
        "learning_rate": rate,
        "head_learning_rate": max(rate, job.finetune.head_learning_rate),
        "scratch_learning_rate": job.pretrain.learning_rate,
        "validate_every": max(math.ceil(steps / _CHECKPOINTS_A_RUN), 50),
    }
    if job.finetune.precision == "auto":
        changes["precision"] = "fastest"
    return job.finetune.changed(changes)


def _student(job: Job, steps: int) -> FinetuneConfig:
    """Return the settings of an adaptive self-training of this many steps."""
    config = _with_steps(job, steps)
    usual = {
        "steps": steps,
        "batch_size": config.batch_size,
        "learning_rate": config.learning_rate / 2,
        "validate_every": config.validate_every,
        "keep": 0.8,
        "segments": steps * config.batch_size // 2,
        "versions": THREE_VERSIONS,
        "full_strength": 0.8,
    }
    given = job.finetune.self_training.model_dump(exclude_defaults=True)
    return config.changed({"self_training": usual | given})
