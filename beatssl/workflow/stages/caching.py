"""The cache of segments that pretraining keeps in the run when the job has no store."""

import contextlib
import functools
from collections.abc import Iterator
from typing import TYPE_CHECKING

from beatssl.common import progress, storage
from beatssl.common.storage.retry import saving_after
from beatssl.job import Job
from beatssl.pipeline.unreadable import require_readable
from beatssl.pretraining import cache
from beatssl.workflow.context import Context
from beatssl.workflow.estimating import size
from beatssl.workflow.stages.prepare import prepare

if TYPE_CHECKING:
    from beatssl.workflow.estimating.bench import Bench


def _fill(context: Context, plan: cache.FeedPlan) -> None:
    job, run = context.job, context.run
    progress.say(
        f"Caching the audio's segments in {run.cache} until pretraining ends: up to about "
        f"{plan.expected_bytes / 1e9:.2g} GB. Set cluster.cache_gb=0 to stream instead."
    )
    held = sum(entry.size for entry in storage.walk(run.cache))
    room = max(plan.limit_bytes - held, 0) / cache.segment_bytes(job.view)

    def keep_summary() -> None:
        for name in ("summary.json", "rejected.csv"):  # they outlive the cache
            if storage.is_file(path := storage.join(run.cache, name)):
                storage.write_bytes(run.path(name), storage.read_bytes(path))

    with saving_after(keep_summary), context.storing_in(run.cache):
        prepare(context, functools.partial(cache.within, segments=room))


@contextlib.contextmanager
def cached_or_streamed(context: Context) -> Iterator[cache.Way]:
    """Fill the run's cache or choose to stream, and yield which it is.

    Inside the block, a job whose audio is cached has the cache as its store. The cache is deleted
    at the end, but stays after an error.
    """
    job, run = context.job, context.run
    plan = cache.plan_feed(job, run, context.files)
    if plan.way == "cache":
        cache.record_way(run, plan.way)
        try:
            _fill(context, plan)
        except cache.CacheFull:
            reason = f"its cache would take {cache.over(job, plan.limit_bytes)}"
            plan = cache.FeedPlan("stream", reason)
    if plan.way == "cache":
        with context.storing_in(run.cache):
            yield plan.way
    else:
        require_readable(context.files, job.cluster.max_unreadable)
        progress.say(f"Streaming the audio, as {plan.reason}.")
        cache.record_way(run, plan.way)
        storage.remove(run.cache)
        yield plan.way
    storage.remove(run.cache)


def note(job: Job, bench: "Bench", plan: cache.FeedPlan) -> str:
    """Say, for a dry run, whether the audio will be cached or streamed."""
    if plan.way != "cache":
        return f"The audio is streamed, as {plan.reason}."
    if (needed := bench.corpus.held_bytes + bench.corpus.new_bytes) > plan.limit_bytes:
        return (
            f"The cache would take {cache.over(job, plan.limit_bytes)}, so the job will give it up "
            "and stream, which these times leave out."
        )
    return (
        f"The audio's segments are cached in {bench.run.cache} until pretraining ends: about "
        f"{size(needed)}. Set cluster.cache_gb=0 to stream instead."
    )
