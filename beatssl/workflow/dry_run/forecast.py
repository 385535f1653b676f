"""Checks a job, and gathers the estimates of its stages."""

import contextlib
import tempfile
from collections.abc import Callable
from dataclasses import dataclass

from beatssl.common import storage
from beatssl.common.progress import saying_each_once
from beatssl.job import Job, RunFolder
from beatssl.job.loading import as_begun
from beatssl.pretraining.cache import FeedPlan, Way, over, plan_feed
from beatssl.store import Store
from beatssl.sweeps.trials import TrialFiles
from beatssl.training.checkpoint import Checkpoints
from beatssl.workflow.context import Context
from beatssl.workflow.dry_run import places
from beatssl.workflow.dry_run.corpus import Corpus, survey
from beatssl.workflow.dry_run.labelled import Labelled
from beatssl.workflow.dry_run.site import Site, find_site
from beatssl.workflow.dry_run.stage import StageTime
from beatssl.workflow.dry_run.study import study
from beatssl.workflow.dry_run.tracking import track
from beatssl.workflow.dry_run.unlabelled import prepare, pretrain
from beatssl.workflow.dry_run.words import size
from beatssl.workflow.inputs import Review
from beatssl.workflow.runner import check_inputs, pending_stages, warn_of_ignored_settings


@dataclass(frozen=True)
class Forecast:
    job: Job
    site: Site
    corpus: Corpus | None
    stages: list[StageTime]
    notes: list[str]


def _estimators(
    context: Context, run: RunFolder, site: Site, corpus: Corpus | None, way: Way
) -> dict[str, Callable[[], StageTime]]:
    tuning, trials = Labelled(context, site), TrialFiles(run.path("trials"))
    checkpoints = Checkpoints(run.path("checkpoints", "pretrain"))
    return {
        "prepare": lambda: prepare(context, site, corpus or Corpus()),
        "pretrain": lambda: pretrain(
            context, site, corpus or Corpus(), checkpoints.progress().step, way
        ),
        "sweep": lambda: tuning.sweep(corpus, len(list(trials.all_settings()))),
        "study": lambda: study(context.job, site, corpus or Corpus()),
        "finetune": tuning.finetune,
        "evaluate": tuning.evaluate,
        "track": lambda: track(context, site, run.folder),
    }


def _storage_notes(job: Job, site: Site, corpus: Corpus | None) -> list[str]:
    notes = []
    free = places.free_bytes(job.store) if job.store else None
    if corpus and free is not None and corpus.new_bytes > free:
        notes.append(f"{job.store}: needs {size(corpus.new_bytes)}, but {size(free)} is free.")
    written = [place for place in (job.out, job.store) if place]
    if any(map(storage.is_remote, written)):
        notes.append("Permission to write to object storage was not checked.")
    if not site.capacity.embedded and not all(map(storage.is_remote, written)):
        notes.append(
            "Every node must see `out` and `store` at the same path; that was not checked."
        )
    return notes


def _feed_note(job: Job, run: RunFolder, feed: FeedPlan, corpus: Corpus) -> str:
    if feed.way != "cache":
        return f"The audio is streamed, as {feed.reason}."
    if corpus.new_bytes and corpus.held_bytes + corpus.new_bytes > feed.limit_bytes:
        return (
            f"The cache would take {over(job, feed.limit_bytes)}, so the job will give it up "
            "and stream, which these times leave out."
        )
    return (
        f"The audio's segments are cached in {run.cache} until pretraining ends: about "
        f"{size(corpus.held_bytes + corpus.new_bytes)}. Set cluster.cache_gb=0 to stream instead."
    )


@saying_each_once()
def forecast(job: Job, sample: int | None = None) -> Forecast:
    """Check a job and estimate its stages, from a sample of `sample` files if that is given.

    Raises what the job would raise before its first stage.
    """
    with contextlib.ExitStack() as stack:
        places.check_places(job := as_begun(job))
        check_inputs(context := Context(job, stack), warn=False)
        pending = pending_stages(job, Review(context)) if job.out else ["prepare"]
        scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="beatssl-"))
        context.run = RunFolder(scratch)  # for whatever the measurements write
        run, planned, feed = RunFolder(job.out or context.run.folder), list(job.plan), None
        if "pretrain" in pending and not job.store:
            feed = plan_feed(job, run, context.files)
        if feed and feed.way == "cache":  # it is filled as a store is
            stack.enter_context(context.storing_in(run.cache))
            planned, pending = ["prepare", *planned], ["prepare", *pending]
        site, corpus = find_site(context), None
        reads_audio = ("prepare" if job.store else "pretrain") in pending
        if reads_audio or (job.store and ("pretrain" in pending or Store.exists(job.store))):
            corpus = survey(context, site, reads_audio=reads_audio, files=sample)
        estimators = _estimators(context, run, site, corpus, feed.way if feed else "stream")
        stages = [
            estimators[name]() if name in pending else StageTime(name, 0, "done")
            for name in planned
        ]
        warn_of_ignored_settings(context)
    notes = site.notes + _storage_notes(job, site, corpus)
    notes += [_feed_note(job, run, feed, corpus)] if feed and corpus else []
    return Forecast(job, site, corpus, stages, notes)
