"""The prepare stage: unlabelled audio into a store."""

import time
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from beatssl.common import progress, storage
from beatssl.common.monitor import Monitor
from beatssl.common.storage.retry import saving_after
from beatssl.corpora import policy
from beatssl.distributed.resources import plan_prepare
from beatssl.errors import ConfigError
from beatssl.pipeline.chunks import Chunk, FileTask, Step
from beatssl.pipeline.outcome import Collector, describe, require_usable, write_summary
from beatssl.pipeline.preflight import all_rejected
from beatssl.pipeline.steps import passes, separator_of
from beatssl.pipeline.unreadable import UnreadLimit
from beatssl.pipeline.view import View
from beatssl.store import Store, sharing
from beatssl.store.ledger import Ledger
from beatssl.workflow.context import Context
from beatssl.workflow.estimating import DONE, Estimate, count, duration

if TYPE_CHECKING:
    from beatssl.workflow.estimating.bench import Bench

_SAVE_EVERY = 2.0  # seconds; at most this much finished work is redone after a kill
_LATEST = "latest.safetensors"  # of `Checkpoints`, whose module imports torch


def _enter(
    chunks: Iterable[Chunk], ledgers: Mapping[str, Ledger], total: int, monitor: Monitor
) -> None:
    collector, done, usable, saved = Collector(), 0, 0, time.monotonic()

    def save() -> None:
        for ledger in ledgers.values():
            ledger.save()

    with saving_after(save), progress.bar("Preparing", total) as advance:
        for chunk in chunks:
            if outcomes := collector.add(chunk):
                for key, outcome in outcomes.items():
                    ledgers[key].add(outcome)
                done += 1
                best = max(outcomes.values(), key=lambda outcome: outcome.accepted)
                usable += best.accepted
                monitor.file(best.seconds, best.reason)
                advance(done, f"{done - usable} rejected")
            if time.monotonic() - saved > _SAVE_EVERY:
                save()
                saved = time.monotonic()


def _process(
    context: Context, file_tasks: Sequence[FileTask], views: Sequence[View]
) -> Iterable[Chunk]:
    if (chunks := all_rejected(file_tasks, views)) is not None:
        return chunks
    from beatssl.distributed.prepare import write_parts

    job = context.job
    return write_parts(file_tasks, views, str(job.store), job.cluster, context.cluster())


def _stays_as_it_is(context: Context) -> bool:
    """Tell whether pretraining is under way on a store that has lost nothing."""
    job, store = context.job, Store(str(context.job.store))
    begun = job.out and storage.is_file(storage.join(job.out, "checkpoints", "pretrain", _LATEST))
    return bool(begun) and all(
        view.key in store.views and store.ledger(view, as_settled=True).is_whole()
        for view in context.views
    )


def prepare(context: Context, watch: Step = iter) -> dict[str, Any]:
    """Bring the store up to date with the job's audio, and return its summary.

    Every finished chunk passes through `watch`.
    """
    folder = str(context.job.store)
    if _stays_as_it_is(context):
        progress.say("Pretraining has begun, so the store stays as it is.")
        return Store(folder).summary()
    with sharing.preparing(folder):
        return _update(context, Store(folder), watch)


def _update(context: Context, store: Store, watch: Step) -> dict[str, Any]:
    job, views = context.job, context.views
    ledgers = {view.key: store.add(view) for view in views}
    roots = [corpus.path for corpus in job.audio]
    missing = {key: ledger.missing(context.files, roots) for key, ledger in ledgers.items()}
    limit = UnreadLimit(len(context.files), job.cluster.max_unreadable)
    pending = defaultdict(list)
    for file in context.files:
        pending[tuple(key for key in ledgers if file.path in missing[key])].append(file)
    for keys, files in pending.items():
        for group in passes([view for view in views if view.key in keys]):
            wanted = tuple(view.key for view in group)
            file_tasks = [FileTask(file, wanted) for file in files]
            chunks = watch(limit(_process(context, file_tasks, group)))
            _enter(chunks, ledgers, len(file_tasks), context.monitor)
    with sharing.tidying(store.folder) as alone:
        for ledger in ledgers.values():
            ledger.settle(tidy=alone)
    summary = write_summary(
        store.folder, {k: ledger.outcomes.values() for k, ledger in ledgers.items()}
    )
    require_usable(store.folder, summary)
    progress.say(f"{job.store}: {describe(summary)}")
    if (earlier := len(ledgers[views[0].key].outcomes) - len(context.files)) > 0:
        progress.say(f"That includes {earlier} files from folders that were prepared before.")
    if aside := sum(outcome.accepted for outcome in ledgers[views[0].key].set_aside.values()):
        progress.say(
            f"Set aside, as they are no longer listed: {aside} files. Their rows count again when "
            "they are back, and `beatssl prepare --prune` deletes them."
        )
    return summary


def check(context: Context) -> None:
    job = context.job
    if job.hears_no_audio:
        return
    if (job.audio or job.store) and not context.views:
        raise ConfigError(
            "nothing in this job uses `audio` or `store`; set `stages` to pretrain further"
        )
    for view in context.views if job.audio or job.store else ():
        if not job.audio:
            context.check_store(view)
        elif view.separator and not job.cluster.target:  # a cluster's nodes check their own
            view.separator.check()
    if job.audio and (files := context.files) and not job.store:
        policy.validating(files, job.pretrain.validation_share)


def estimate(context: Context, bench: "Bench") -> Estimate:
    if not (corpus := bench.corpus).pending:
        return DONE
    pools = plan_prepare(context.job.cluster, bench.capacity, separator_of(context.views))
    basis = [
        f"Measured: {count(corpus.sampled, 'file')} on one core. Scaled by their size, all take "
        f"{duration(corpus.decoding + corpus.mining)} of one core. The driver then takes "
        f"{duration(corpus.settling)} to finish the store."
    ]
    basis += ["The separator was timed on a CPU."] if pools.gpus and not bench.has_gpu else []
    shares = bench.shared(pools, corpus.decoding, corpus.mining)
    seconds = bench.wall(*((work, min(actors, corpus.pending)) for work, actors in shares))
    return Estimate(seconds + corpus.settling, "about", str(pools), basis, pools.cpus, pools.gpus)
