"""The trials of a study, and the checks that come before any of them runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from beatssl.common.settings import differences
from beatssl.errors import ConfigError
from beatssl.job import Job
from beatssl.job.sweep import Hours
from beatssl.sweeps.study.audio import StudyAudio, Subset
from beatssl.sweeps.study.variants import VARIED, Variant
from beatssl.sweeps.trials import TrialFiles

_TIMED_STEPS = 80
_MOST_TIMED_HOURS = 0.5


def hours_label(hours: Hours) -> str:
    """Write an amount of audio as a table shows it: `0.3 h`, or `all audio`."""
    return "all audio" if hours == "all" else f"{hours:g} h"


@dataclass(frozen=True)
class StudyTrial:
    """Describes one pretraining of a study.

    A trial of the kind `timing` only measures the time of a step, and one of the kind `start` only
    scores the model that its variant starts from.
    """

    variant: Variant
    hours: Hours
    seed: int
    audio: Subset
    kind: Literal["training", "timing", "start"] = "training"
    steps: int | None = None
    """In place of the variant's own, in a study at equal time."""

    @property
    def name(self) -> str:
        amount = "all" if self.hours == "all" else f"{self.hours:g}h"
        end = f"{amount}-seed{self.seed}" if self.kind == "training" else self.kind
        return f"{self.variant.name}-{end}"

    @property
    def job(self) -> Job:
        """Give the job that this trial runs."""
        job = self.variant.job
        method = job.method.without_audio() if self.hours == 0 else job.method
        steps: dict[str, Any] = {"steps": self.steps} if self.steps else {}
        if self.kind == "timing":
            steps |= {"validate_every": self.steps, "max_minutes": None}
        pretrain = job.pretrain.changed(steps)
        return job.model_copy(update={"seed": self.seed, "method": method, "pretrain": pretrain})

    @property
    def settings(self) -> dict[str, Any]:
        """Give all that its result depends on but the labels, which is kept beside that result."""
        job, start = self.variant.job.as_dict(), {"start_digest": self.variant.start_digest}
        if self.kind == "start":
            return {key: job[key] for key in ("from", "decoder")} | start
        for key in ("compile", "accumulate"):  # which change no model
            del job["pretrain"][key]
        own = {key: job[key] for key in VARIED} | start
        if self.kind == "timing":
            return own
        return own | {"minutes": self.variant.minutes, "audio": self.audio.key}

    def in_time(self, seconds_a_step: float) -> "StudyTrial":
        """Give the trial as many steps as fit into its variant's minutes."""
        assert self.variant.minutes
        return replace(self, steps=max(round(60 * self.variant.minutes / seconds_a_step), 1))


def study_trials(
    study: Job, variants: Sequence[Variant], audio: Mapping[str, StudyAudio]
) -> list[StudyTrial]:
    """List a study's trials, given each view's audio by its key.

    They go seed by seed, so that a study which is stopped early has whole rows.
    """
    trials, nothing, starts = [], Subset(frozenset(), 0.0), set[str | None]()
    for variant in variants:
        if variant.minutes:
            own = audio[variant.job.view.key]
            least = own.subset(next(filter(None, variant.hours), 0), study.seed)
            little = min(least.hours, _MOST_TIMED_HOURS)
            subset = own.subset(little, study.seed)
            trials.append(StudyTrial(variant, little, study.seed, subset, "timing", _TIMED_STEPS))
        if variant.job.start not in {*starts, None}:
            starts.add(variant.job.start)
            trials.append(StudyTrial(variant, 0, study.seed, nothing, "start"))
    for seed in range(study.seed, study.seed + study.sweep.seeds):
        for variant in variants:
            own = audio[variant.job.view.key]
            trials += [StudyTrial(variant, h, seed, own.subset(h, seed)) for h in variant.hours]
    return trials


def require_unchanged(trials: Sequence[StudyTrial], files: TrialFiles) -> None:
    """Raise `ConfigError` if a finished trial has the name of one of these, but other settings."""
    for trial in trials:
        result = files.read(trial)
        begun = result["settings"] if result else {}
        if "start_digest" in begun:  # which knows the model wherever it lies
            del begun["from"]
        if changed := differences(begun, trial.settings):
            raise ConfigError(
                f"{files.folder}: the trial {trial.name} was run with other settings "
                f"({'; '.join(changed[:3])}); give the variant a new name, or choose another folder"
            )
