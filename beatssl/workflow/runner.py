"""Runs a job."""

import contextlib
from typing import Any

from beatssl.job import Job, Stage
from beatssl.progress import say
from beatssl.report import write_report
from beatssl.workflow import labelled, unlabelled
from beatssl.workflow.context import Context

_STAGES: dict[Stage, Any] = {
    "pretrain": unlabelled.pretrain,
    "sweep": labelled.sweep,
    "finetune": labelled.finetune,
    "evaluate": labelled.evaluate,
}


def _check_inputs(context: Context) -> None:
    """Find wrong paths, annotations and splits before anything is written or trained."""
    job = context.job
    if job.audio:
        context.files  # noqa: B018 - listing raises on a wrong path
    elif job.store:
        unlabelled.stored_ledger(job)
    labelled.check(context)


def run_job(job: Job) -> dict[str, Any]:
    """Run the stages that are not yet done, and return the run's metrics."""
    with contextlib.ExitStack() as stack:
        context = Context(job, stack)
        _check_inputs(context)
        if job.out is None:
            return {"corpus": unlabelled.prepare(context)}
        run = context.run
        done = run.metrics()
        if "prepare" in job.plan and "pretrain" not in done:
            run.record("corpus", unlabelled.prepare(context))
        for stage in (stage for stage in job.plan if stage != "prepare"):
            if stage in done and not done[stage].get("failed"):
                say(f"The {stage} stage is already done.")
            else:
                run.record(stage, _STAGES[stage](context))
        if job.baselines and "baselines" not in done:
            run.record("baselines", labelled.baselines(context))
    write_report(run)
    return run.metrics()
