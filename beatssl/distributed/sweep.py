"""A sweep's trials on Ray Tune."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import torch
from ray import tune
from ray.tune.schedulers import ASHAScheduler

from beatssl.common import storage
from beatssl.distributed.evaluators import Evaluators, evaluators
from beatssl.distributed.resources import SweepPlan
from beatssl.distributed.searchers import Proposals, listed, sampled
from beatssl.distributed.tuning import tune_trials
from beatssl.distributed.workers import SetUp
from beatssl.evaluation.protocols import Split
from beatssl.job import RunFolder
from beatssl.job.sweep import SweepConfig
from beatssl.models.saved import save_model
from beatssl.sweeps.runner import TrialRunner
from beatssl.sweeps.trials import Result, Trial, TrialFiles


@dataclass(frozen=True)
class _Shared:
    """What all trials of one sweep read from the object store."""

    bench: TrialRunner
    files: TrialFiles
    kept: Split
    """A trial of the first arm that starts with this split saves its model."""
    pool: Evaluators
    set_up: SetUp = field(default_factory=SetUp)


def _run_trial(config: dict[str, Any], shared: _Shared, trial_of: Callable[[Any], Trial]) -> None:
    shared.set_up()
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


def _trainable(shared: _Shared, plan: SweepPlan, pending: Proposals) -> Any:
    bound = tune.with_parameters(_run_trial, shared=shared, trial_of=pending.trial_of)
    return tune.with_resources(bound, {"cpu": 1, "gpu": plan.gpus_per_trial})


def _options(config: SweepConfig, plan: SweepPlan) -> dict[str, Any]:
    halving = ASHAScheduler("percent", max_t=100, grace_period=25, reduction_factor=2)
    return {
        "metric": "val_score" if config.validation else None,
        "mode": "max",
        "scheduler": halving if config.stops_early else None,
        "max_concurrent_trials": plan.trials,
    }


def run_trials(
    bench: TrialRunner,
    run: RunFolder,
    plan: SweepPlan,
    planned: Sequence[Trial],
    splits: Sequence[Split],
    on_result: Callable[[Trial, Result], None],
) -> None:
    """Run the planned trials, or a search's own if none are. Earlier results are passed on too."""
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
        trainable = functools.partial(_trainable, shared, plan)
        options, failures = functools.partial(_options, job.sweep, plan), job.cluster.max_failures
        for pending in rounds:
            tune_trials(trainable, pending, options, files, on_result, run.scratch, failures)
    storage.remove(run.scratch)
