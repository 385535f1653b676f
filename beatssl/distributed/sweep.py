"""Trials on Ray Tune.

A trial's result is a file in the run, so a sweep that is started again runs only the rest.
"""

import os
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from ray import tune
from ray.exceptions import RayError
from ray.tune.schedulers import ASHAScheduler

from beatssl.common import progress, storage
from beatssl.distributed.evaluators import Evaluators, evaluators
from beatssl.distributed.gpus import use_only_own_gpus
from beatssl.distributed.resources import SweepPlan
from beatssl.distributed.searchers import Proposals, listed, sampled
from beatssl.errors import OutageError
from beatssl.evaluation.protocols import Split
from beatssl.job import RunFolder
from beatssl.models.saved import save_model
from beatssl.sweeps.runner import TrialRunner
from beatssl.sweeps.trials import Result, Trial, TrialFiles

_TUNE_ENVIRONMENT = {
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    # Tune would turn Ctrl-C into a normal return, and a partial sweep into a finished one.
    "TUNE_DISABLE_SIGINT_HANDLER": "1",
}


@dataclass(frozen=True)
class _Shared:
    """What all trials of one sweep read from the object store."""

    bench: TrialRunner
    files: TrialFiles
    kept: Split
    """A trial of the first arm that starts with this split saves its model."""
    pool: Evaluators


def _run_trial(config: dict[str, Any], shared: _Shared, trial_of: Callable[[Any], Trial]) -> None:
    use_only_own_gpus()
    torch.set_num_threads(1)
    trial = trial_of(config)

    def report(percent: int, score: float | None) -> None:
        tune.report({"percent": percent} | ({} if score is None else {"val_score": score}))

    if (result := shared.files.read(trial)) is None:  # a searcher may propose a point twice
        result, model = shared.bench.run(trial, shared.pool.score, report)
        if trial.arm == shared.bench.job.arms[0] and trial.splits[0].key == shared.kept.key:
            save_model(model, shared.files.model(trial))
        shared.files.write(trial, result)
    report(100, result["val_score"])


class _Watcher(tune.Callback):
    def __init__(
        self,
        files: TrialFiles,
        trial_of: Callable[[Any], Trial],
        note: Callable[[Trial, Result], None],
        *,
        last_try: bool,
    ) -> None:
        self.files, self.trial_of, self.note, self.last_try = files, trial_of, note, last_try
        self.lost: list[Trial] = []
        """Trials whose process or node died. Tune's own retries would repeat every failure."""

    def __getstate__(self) -> dict[str, Any]:
        return {}  # Tune pickles its callbacks into snapshots that we never resume from

    def on_trial_complete(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        ours = self.trial_of(trial.config)
        if (result := self.files.read(ours)) is None:
            last = trial.last_result
            result = {
                "status": "stopped",
                "val_score": last["val_score"],
                "percent": last["percent"],
            }
            self.files.write(ours, result)
        self.note(ours, result)

    def on_trial_error(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        ours, raised = self.trial_of(trial.config), getattr(trial.get_error(), "cause", None)
        # Neither of these is the trial's fault, so the others must not be compared without it.
        if isinstance(raised, OutageError):
            raise raised
        if not self.last_try and (raised is None or isinstance(raised, RayError)):
            progress.say(f"{ours.name} lost its process, and will run again.")
            self.lost.append(ours)
            return
        # Not written to the run, so the next start tries it again.
        cause = str(trial.get_error() or "the trial's process died").strip().splitlines()[-1]
        progress.say(f"{ours.name} failed: {cause}")
        self.note(ours, {"status": "failed", "error": cause})


def _tune(
    shared: _Shared, pending: Proposals, plan: SweepPlan, watcher: _Watcher, folder: str
) -> None:
    trainable = tune.with_parameters(_run_trial, shared=shared, trial_of=pending.trial_of)
    halving = ASHAScheduler("percent", max_t=100, grace_period=25, reduction_factor=2)
    tune.Tuner(
        tune.with_resources(trainable, {"cpu": 1, "gpu": plan.gpus_per_trial}),
        param_space=pending.space,
        tune_config=tune.TuneConfig(
            metric="val_score" if shared.bench.job.sweep.validation else None,
            mode="max",
            search_alg=pending.searcher,
            num_samples=pending.samples,
            scheduler=halving if shared.bench.job.sweep.stops_early else None,
            max_concurrent_trials=plan.trials,
            reuse_actors=True,
        ),
        run_config=tune.RunConfig(
            name=f"sweep-{uuid.uuid4().hex[:8]}",
            storage_path=folder,
            callbacks=[watcher],
            verbose=0,
        ),
    ).fit()


def run_trials(
    bench: TrialRunner,
    run: RunFolder,
    plan: SweepPlan,
    planned: Sequence[Trial],
    splits: Sequence[Split],
    on_result: Callable[[Trial, Result], None],
) -> None:
    """Run the planned trials, or a search's own if none are. Earlier results are passed on too."""
    os.environ.update(_TUNE_ENVIRONMENT)
    job, files = bench.job, TrialFiles(run.path("trials"))
    earlier = planned or [Trial(job.arms[0], splits, found) for found in files.all_settings()]
    done = [(trial, result) for trial in earlier if (result := files.read(trial))]
    for trial, result in done:
        on_result(trial, result)
    if planned:
        names = {trial.name for trial, _ in done}
        rest = [trial for trial in planned if trial.name not in names]
        # A scheduler must not weigh one arm against the other.
        arms = [[arm] for arm in job.arms] if job.sweep.stops_early else [list(job.arms)]
        rounds = [listed([trial for trial in rest if trial.arm in group]) for group in arms]
    else:
        rounds = [sampled(job, splits, done)]
    with evaluators(plan.evaluators, plan.avoid) as pool:
        shared = _Shared(bench, files, max(splits, key=lambda split: split.shots or 0), pool)
        for pending in rounds:
            for tries_left in reversed(range(job.cluster.max_failures + 1)):
                if not pending.samples:
                    break
                watcher = _Watcher(files, pending.trial_of, on_result, last_try=not tries_left)
                _tune(shared, pending, plan, watcher, run.scratch)
                pending = listed(watcher.lost)
    storage.remove(run.scratch)
