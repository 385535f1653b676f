"""Runs a job."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

from beatssl.common import installed
from beatssl.common.garbage import collecting_less_often
from beatssl.common.import_paths import import_paths_in, is_import_path
from beatssl.common.machine import hide_gpus
from beatssl.common.progress import say, say_once, saying_each_once
from beatssl.errors import BeatsslError, OutageError
from beatssl.job import Job, RunFolder, vary
from beatssl.job.ignored import ignored_settings
from beatssl.job.loading import as_begun
from beatssl.logbook.figures import scores_of
from beatssl.logbook.keeping import keeping_logbook
from beatssl.models.description import has_model, model_name
from beatssl.version import provenance
from beatssl.workflow import report_assets
from beatssl.workflow.context import Context
from beatssl.workflow.inputs import Review
from beatssl.workflow.origin import note_origins
from beatssl.workflow.stages import (
    baselines,
    evaluate,
    finetune,
    prepare,
    pretrain,
    study,
    sweep,
    track,
)

Value = TypeVar("Value")

_STAGES: dict[str, Callable[[Context], dict[str, Any]]] = {
    "pretrain": pretrain.pretrain,
    "sweep": sweep.sweep,
    "study": study.study,
    "finetune": finetune.finetune,
    "evaluate": evaluate.evaluate,
    "baselines": baselines.baselines,
}


def _check_outside_encoders(job: Job) -> None:
    """Only building one shows whether it gives a network."""
    names = import_paths_in(job.sweep.space.get("encoder.name"))
    for variant in (job, *(vary(job, {"encoder.name": name}) for name in sorted(names))):
        if is_import_path(variant.encoder.name):
            from beatssl.models.encoder import build_network

            build_network(variant.model_spec())


def check_inputs(context: Context, *, warn: bool = True) -> None:
    """Find wrong paths, annotations and splits before anything is written or trained."""
    for service in context.job.log:
        installed.require(f"log={service}", service)
    finetune.check(context)
    evaluate.check(context)
    context.load_inputs()
    if "sweep" in context.job.plan:
        sweep.check(context)
    prepare.check(context)
    if "study" in context.job.plan:
        study.check(context)
    baselines.check(context)
    _check_outside_encoders(context.job)
    for variant in context.variants:
        variant.model_spec().check_front_end()
    if warn:
        warn_of_ignored_settings(context)


def warn_of_ignored_settings(context: Context) -> None:
    """Name each changed setting that the job will not use, and say why."""
    for why, keys in ignored_settings(context.job, context.views).items():
        say(f"Warning: {', '.join(keys)} {'are' if keys[1:] else 'is'} ignored, because {why}.")


def pending_stages(job: Job, review: Review) -> list[str]:
    """List the stages that a run has yet to go through, in order."""
    # Once a stage has learned from the store, the run keeps to the store as it was.
    prepares = "prepare" in job.plan and review.pending[:1] == review.stages[:1]
    return ["prepare"] * prepares + review.pending + ["track"] * ("track" in job.plan)


def _outage_behind(error: BaseException | None) -> OutageError | None:
    """Ray Tune wraps what its callbacks raise."""
    while error is not None and not isinstance(error, BeatsslError):
        error = error.__cause__ or error.__context__
    return error if isinstance(error, OutageError) else None


def _outlasting(stage: Callable[[Context], Value], context: Context) -> Value:
    """A stage's result. Each stage goes on where it stopped, so after an outage it starts again."""
    failures = 0
    while True:
        try:
            return stage(context)
        except Exception as error:
            if (outage := _outage_behind(error)) is None:
                raise
            if outage.final or (failures := failures + 1) > context.job.cluster.max_failures:
                raise outage from None
            say(f"{outage.path}: {outage.detail}; starting this stage again")
            del outage  # its traceback keeps the stage's actors, and their CPUs


def _record(context: Context, section: str, stage: Callable[[Context], Any]) -> None:
    values = _outlasting(stage, context)
    _outlasting(lambda context: context.run.record(section, values), context)


def _record_inputs(context: Context, review: Review, stage: str) -> None:
    _outlasting(lambda _: review.record(stage), context)


def _provenance(context: Context) -> dict[str, Any]:
    """Name this version, the model that the run's results are of, and the one it began with."""
    start = context.job.start and model_name(context.job.start)
    model = context.run.model if has_model(context.run.model) else start
    return provenance(model) | {"from": start}


@saying_each_once()
def run_job(job: Job) -> dict[str, Any]:
    """Run the stages that are not yet done on the job's inputs, and return the run's metrics.

    Raises `ConfigError` if a finished pretraining or sweep has read other inputs.
    The metrics are those of `metrics.json`, with one section for each stage:

        metrics = beatssl.run_job(beatssl.load_job("job.yaml"))
        metrics["pretrain"]["val_loss"]
    """
    if job.cluster.use_gpu is False:
        hide_gpus()
    with collecting_less_often(), contextlib.ExitStack() as claim, contextlib.ExitStack() as stack:
        context = Context(job := as_begun(job), stack, shares=True)
        check_inputs(context)
        for line in context.skipped:
            say_once(line)
        if job.out is None:
            return {"corpus": _outlasting(prepare.prepare, context)}
        claim.enter_context(RunFolder(job.out).claimed())
        review = Review(context)
        run, pending = context.run, pending_stages(job, review)
        logbook = keeping_logbook(
            job.as_dict(), run.metrics, context.monitor, has_work=bool(pending)
        )
        claim.enter_context(logbook)
        review.set_aside()
        if "prepare" in pending:
            _record(context, "corpus", prepare.prepare)
        for stage in review.stages:
            _record_inputs(context, review, stage)
            if stage in pending:
                _record(context, stage, _STAGES[stage])
            elif stage in job.plan:
                say(f"The {stage} stage is already done.")
        changed = review.pending or "examples" not in run.metrics()
        if {"sweep", "evaluate"} & set(job.plan) and changed:
            _record(context, "examples", report_assets.listening_examples)
        if "track" in pending:
            _record(context, "track", track.track)
        if pending:
            _record(context, "provenance", _provenance)
            context.monitor.plot(scores_of(run.metrics()))
        _outlasting(note_origins, context)
        stack.close()  # the report needs no cluster

        from beatssl.report.page import write_report  # matplotlib is slow to import

        write_report(run)
        return run.metrics()
