"""Fine-tuning trials on Ray Tune.

A trial's result is a file in the run, so a sweep that is started again runs only the rest.
"""

import os
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from ray import tune
from ray.tune.schedulers import ASHAScheduler

from beatssl import progress, storage
from beatssl.corpora import LabelledTrack
from beatssl.distributed.evaluators import Evaluators, evaluators
from beatssl.distributed.resources import SweepPlan
from beatssl.evaluation.scoring import Measure, Scores, all_scores, selection_score, track_rows
from beatssl.evaluation.trials import Result, Trial, TrialFiles, with_rate
from beatssl.job import Job, RunFolder
from beatssl.models.model import RhythmModel
from beatssl.models.saved import save_model
from beatssl.pipeline.labelled import Clip
from beatssl.training.finetune import Finetuning
from beatssl.training.loop import Record
from beatssl.units import Array, Uri

_TUNE_ENVIRONMENT = {
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    # Tune would turn Ctrl-C into a normal return, and a partial sweep into a finished one.
    "TUNE_DISABLE_SIGINT_HANDLER": "1",
}


@dataclass(frozen=True)
class _Shared:
    """What all trials of one sweep read from the object store."""

    job: Job
    trials: Sequence[Trial]
    clips: dict[Uri, Clip]
    pretrained: RhythmModel | None
    files: TrialFiles
    kept: frozenset[str]
    """Trials whose model is saved."""
    pool: Evaluators


def _run_trial(config: dict[str, int], shared: _Shared) -> None:
    torch.set_num_threads(1)
    job, trial = shared.job, shared.trials[config["trial"]]
    spec, settings = job.model_spec(), with_rate(job.finetune, trial.arm, trial.learning_rate)

    def clips(tracks: Sequence[LabelledTrack]) -> list[Clip]:
        return [shared.clips[track.audio] for track in tracks]

    def scores(
        measure: Measure, tracks: Sequence[LabelledTrack], found: Sequence[Array]
    ) -> list[Scores]:
        pairs = [(track.annotation, array) for track, array in zip(tracks, found, strict=True)]
        return shared.pool.score(spec, measure, pairs)

    def validate(activations: Sequence[Array]) -> float:
        rows = scores(selection_score, trial.split.validation, activations)
        return sum(row["f1"] for row in rows) / len(rows)

    def report(record: Record) -> None:
        if "val_f1" in record and record["step"] < settings.steps:  # the scheduler may stop us here
            tune.report({"step": record["step"], "val_f1": record["val_f1"]})

    start = shared.pretrained if trial.arm == "pretrained" else None
    seed = hash((job.seed, trial.split.draw, trial.split.fold)) % 2**32
    train, validation, test = trial.split.train, trial.split.validation, trial.split.test
    model, state = Finetuning(spec, start, settings, clips(train), clips(validation), seed).run(
        validate, report
    )
    tested = scores(all_scores, test, [model.activations(clip.features) for clip in clips(test)])
    if trial.name in shared.kept:
        model.recipe = job.recipe
        save_model(model, shared.files.model(trial))
    result = {"val_f1": state.best_score, "best_step": state.best_step, "history": state.history}
    shared.files.write(trial, {"status": "finished", **result, "test": track_rows(test, tested)})


class _Watcher(tune.Callback):
    def __init__(
        self, shared: _Shared, results: dict[str, Result], advance: progress.Advance
    ) -> None:
        self.trials, self.files = shared.trials, shared.files
        self.results, self.advance = results, advance

    def __getstate__(self) -> dict[str, Any]:
        return {}  # Tune pickles its callbacks into snapshots that we never resume from

    def _note(self, trial: Trial, result: Result) -> None:
        self.results[trial.name] = result
        best = max((known.get("val_f1", 0.0) for known in self.results.values()), default=0.0)
        self.advance(len(self.results), f"best validation F1 {best:.3f}")

    def on_trial_complete(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        ours = self.trials[trial.config["trial"]]
        if (result := self.files.read(ours)) is None:
            last = trial.last_result
            result = {"status": "stopped", "val_f1": last["val_f1"], "last_step": last["step"]}
            self.files.write(ours, result)
        self._note(ours, result)

    def on_trial_error(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        # Not written to the run, so the next start tries it again.
        ours = self.trials[trial.config["trial"]]
        cause = str(trial.get_error() or "the trial's process died").strip().splitlines()[-1]
        progress.say(f"{ours.name} failed: {cause}")
        self._note(ours, {"status": "failed", "error": cause})


def _scheduler(job: Job) -> ASHAScheduler | None:
    """Only the learning-rate sweep stops trials for trailing others; the rest fill a table."""
    if job.sweep.protocol != "lr":
        return None
    first = min(max(job.finetune.steps // 4, job.finetune.validate_every), job.finetune.steps)
    return ASHAScheduler("step", "val_f1", "max", job.finetune.steps, first, reduction_factor=2)


def _tune(
    shared: _Shared, indices: list[int], plan: SweepPlan, watcher: _Watcher, folder: Uri
) -> None:
    trainable = tune.with_parameters(_run_trial, shared=shared)
    tune.Tuner(
        tune.with_resources(trainable, {"cpu": 1, "gpu": plan.gpus_per_trial}),
        param_space={"trial": tune.grid_search(indices)},
        tune_config=tune.TuneConfig(
            scheduler=_scheduler(shared.job), max_concurrent_trials=plan.trials, reuse_actors=True
        ),
        run_config=tune.RunConfig(
            name=f"sweep-{uuid.uuid4().hex[:8]}",
            storage_path=folder,
            callbacks=[watcher],
            verbose=0,
        ),
    ).fit()


def run_trials(
    job: Job,
    run: RunFolder,
    plan: SweepPlan,
    trials: Sequence[Trial],
    clips: dict[Uri, Clip],
    pretrained: RhythmModel | None,
    kept: frozenset[str],
) -> dict[str, Result]:
    """The result of each trial, by name."""
    os.environ.update(_TUNE_ENVIRONMENT)
    files = TrialFiles(run.path("trials"))
    results = {trial.name: result for trial in trials if (result := files.read(trial))}
    with evaluators(plan.evaluators) as pool, progress.bar("Sweep", len(trials)) as advance:
        shared = _Shared(job, trials, clips, pretrained, files, kept, pool)
        watcher = _Watcher(shared, results, advance)
        # A scheduler must not weigh one arm against the other.
        for arms in [[arm] for arm in job.arms] if _scheduler(job) else [job.arms]:
            todo = [i for i, t in enumerate(trials) if t.arm in arms and t.name not in results]
            if todo:
                _tune(shared, todo, plan, watcher, run.path("ray"))
    storage.remove(run.path("ray"))
    return results
