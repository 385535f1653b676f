"""Runs a job."""

import contextlib
import itertools
from collections.abc import Callable
from typing import Any

from beatssl.job import Job
from beatssl.machine import hide_gpus
from beatssl.progress import say
from beatssl.workflow import exhibits, labelled, sweeps, tracking, unlabelled
from beatssl.workflow.context import Context

_STAGES: dict[str, Callable[[Context], dict[str, Any]]] = {
    "pretrain": unlabelled.pretrain,
    "sweep": sweeps.sweep,
    "finetune": labelled.finetune,
    "evaluate": labelled.evaluate,
}


def check_inputs(context: Context) -> None:
    """Find wrong paths, annotations and splits before anything is written or trained."""
    labelled.check(context)
    if "sweep" in context.job.plan:
        sweeps.check(context)
    unlabelled.check(context)
    tracking.check(context)


def pending_stages(job: Job, done: dict[str, Any]) -> list[str]:
    """What a run with the metrics `done` has yet to go through."""
    once = [stage for stage in job.plan if stage in _STAGES]
    left = list(itertools.dropwhile(lambda s: s in done and not done[s].get("failed"), once))
    # Once a stage has learned from the store, the run keeps to the store as it was.
    again = ["prepare", "track"] if left == once else ["track"]
    return [stage for stage in job.plan if stage in left or stage in again]


def run_job(job: Job) -> dict[str, Any]:
    """Run the stages that are not yet done, and return the run's metrics."""
    if job.cluster.use_gpu is False:
        hide_gpus()
    with contextlib.ExitStack() as stack:
        context = Context(job, stack)
        check_inputs(context)
        if job.out is None:
            return {"corpus": unlabelled.prepare(context)}
        run = context.run
        done = run.metrics()
        stages = [stage for stage in job.plan if stage in _STAGES]
        pending = pending_stages(job, done)
        if "sweep" in pending:  # it may now choose other settings than were fine-tuned with
            run.forget("finetune", "evaluate")
        if "prepare" in pending:
            run.record("corpus", unlabelled.prepare(context))
        for stage in stages:
            if stage in pending:
                run.record(stage, _STAGES[stage](context))
            else:
                say(f"The {stage} stage is already done.")
        if job.baselines and "baselines" not in done:
            run.record("baselines", labelled.baselines(context))
        changed = _STAGES.keys() & pending or "examples" not in done
        if {"sweep", "evaluate"} & set(stages) and changed:
            run.record("examples", exhibits.listening_examples(context))
        if "track" in pending:
            run.record("track", tracking.track(context))

    from beatssl.report.page import write_report  # matplotlib is slow to import

    write_report(run)
    return run.metrics()
