"""A study's trials on Ray Tune. A trial of several workers starts Ray Train from inside."""

import contextlib
import functools
from collections.abc import Callable, Sequence
from typing import Any

import torch
from ray import tune

from beatssl.common import storage
from beatssl.common.monitor import Monitor
from beatssl.distributed.data_stages import run_on_cluster
from beatssl.distributed.feeds import StoreFeed
from beatssl.distributed.pretrain import pretrain
from beatssl.distributed.remote import start
from beatssl.distributed.resources import Capacity, plan_training
from beatssl.distributed.searchers import Proposals, listed
from beatssl.distributed.study_plan import StudyPlan
from beatssl.distributed.tuning import tune_trials
from beatssl.distributed.workers import SetUp
from beatssl.job import ClusterConfig, Job, RunFolder
from beatssl.models.model import RhythmModel
from beatssl.store.stored import StoredSegments
from beatssl.sweeps.results import Row
from beatssl.sweeps.study.runner import StudyRunner, score_here
from beatssl.sweeps.study.trials import StudyTrial
from beatssl.sweeps.trials import Result


def _train_on_workers(
    share: ClusterConfig, capacity: Capacity, job: Job, stored: StoredSegments, run: RunFolder
) -> RhythmModel:
    job = job.model_copy(update={"cluster": share})
    feed = StoreFeed(job, stored, functools.partial(run_on_cluster, job, capacity))
    with contextlib.ExitStack() as stack:
        return pretrain(job, run, feed, plan_training(job, capacity), Monitor(None, stack))[0]


def _score_on_a_gpu(*arguments: Any) -> list[Row]:
    """Score on one of the GPUs that the trial's workers have left, outside Tune's reservation."""
    score = functools.partial(score_here, *arguments)
    return start(score, alone=True, num_gpus=1, scheduling_strategy="DEFAULT")()


def _run_trial(
    config: dict[str, Any],
    runner: StudyRunner,
    plan: StudyPlan,
    capacity: Capacity,
    trial_of: Callable[[Any], StudyTrial],
    set_up: SetUp,
) -> None:
    set_up()
    torch.set_num_threads(1)
    if plan.cluster is None:
        runner.run(trial_of(config))
    else:
        train = functools.partial(_train_on_workers, plan.cluster, capacity)
        runner.run(trial_of(config), train, _score_on_a_gpu if plan.gpus else score_here)
    tune.report({"percent": 100})


def run_study_trials(
    study: Job,
    runner: StudyRunner,
    plan: StudyPlan,
    capacity: Capacity,
    trials: Sequence[StudyTrial],
    on_result: Callable[[StudyTrial, Result], None],
) -> None:
    """Run trials on Ray Tune, and pass on each one's result or its failure."""
    # What a method makes before its first step, such as generated songs, is made once for all.
    for trial in {t.variant.name: t for t in trials if t.kind != "start"}.values():
        job = trial.job
        on_cluster = functools.partial(run_on_cluster, job, capacity)
        job.phases(runner.segments[trial.name], on_cluster)

    def trainable(pending: Proposals) -> Any:
        shared = {"runner": runner, "plan": plan, "capacity": capacity, "set_up": SetUp()}
        bound = tune.with_parameters(_run_trial, trial_of=pending.trial_of, **shared)
        return tune.with_resources(bound, {"cpu": 1, "gpu": 0 if plan.cluster else plan.gpus})

    def options() -> dict[str, Any]:
        return {"max_concurrent_trials": plan.trials}

    scratch, failures = RunFolder(str(study.out)).scratch, study.cluster.max_failures
    tune_trials(trainable, listed(trials), options, runner.files, on_result, scratch, failures)
    storage.remove(scratch)
