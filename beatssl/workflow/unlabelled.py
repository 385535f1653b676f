"""The stages that need no labels: prepare and pretrain."""

import time
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from beatssl import progress
from beatssl.errors import ConfigError
from beatssl.monitor import Monitor
from beatssl.pipeline.outcome import Collector, describe, require_usable, write_summary
from beatssl.pipeline.screen import all_rejected
from beatssl.pipeline.steps import passes
from beatssl.pipeline.view import View
from beatssl.pipeline.work import Order, Work
from beatssl.store import Store
from beatssl.store.ledger import Ledger
from beatssl.workflow.context import Context
from beatssl.workflow.exhibits import branch_exhibits

_SAVE_EVERY = 2.0  # seconds; at most this much finished work is redone after a kill


def _enter(
    works: Iterable[Work], ledgers: Mapping[str, Ledger], total: int, monitor: Monitor
) -> None:
    collector, done, usable, saved = Collector(), 0, 0, time.monotonic()
    try:
        with progress.bar("Preparing", total) as advance:
            for work in works:
                if outcomes := collector.add(work):
                    for key, outcome in outcomes.items():
                        ledgers[key].add(outcome)
                    done += 1
                    best = max(outcomes.values(), key=lambda outcome: outcome.accepted)
                    usable += best.accepted
                    monitor.file(best.seconds, best.reason)
                    advance(done, f"{done - usable} rejected")
                if time.monotonic() - saved > _SAVE_EVERY:
                    for ledger in ledgers.values():
                        ledger.save()
                    saved = time.monotonic()
    finally:
        for ledger in ledgers.values():
            ledger.save()


def _process(context: Context, orders: Sequence[Order], views: Sequence[View]) -> Iterable[Work]:
    if (works := all_rejected(orders, views)) is not None:
        return works
    from beatssl.distributed.prepare import write_parts

    job = context.job
    return write_parts(orders, views, str(job.store), job.cluster, context.cluster())


def prepare(context: Context) -> dict[str, Any]:
    """Bring the store up to date with the job's audio; returns its summary."""
    job = context.job
    assert job.store is not None
    store, views = Store(job.store), context.views
    ledgers = {view.key: store.add(view) for view in views}
    roots = [corpus.path for corpus in job.audio]
    missing = {key: ledger.missing(context.files, roots) for key, ledger in ledgers.items()}
    pending = defaultdict(list)
    for file in context.files:
        pending[tuple(key for key in ledgers if file.path in missing[key])].append(file)
    for keys, files in pending.items():
        for group in passes([view for view in views if view.key in keys]):
            wanted = tuple(view.key for view in group)
            orders = [Order(file, wanted) for file in files]
            _enter(_process(context, orders, group), ledgers, len(orders), context.monitor)
    for ledger in ledgers.values():
        ledger.settle()
    summary = write_summary(
        job.store, {k: ledger.outcomes.values() for k, ledger in ledgers.items()}
    )
    require_usable(job.store, summary)
    progress.say(f"{job.store}: {describe(summary)}")
    if earlier := len(ledgers[views[0].key].outcomes) - len(context.files):
        progress.say(f"That includes {earlier} files from folders that were prepared before.")
    return summary


def check(context: Context) -> None:
    job = context.job
    if (job.audio or job.store) and not context.views:
        raise ConfigError(
            "nothing in this job uses `audio` or `store`; set `stages` to pretrain further"
        )
    for view in context.views if job.audio or job.store else ():
        if not job.audio:
            context.ledger(view)
        elif view.separator and not job.cluster.target:  # a cluster's nodes check their own
            view.separator.check()
    if job.audio:
        context.files  # noqa: B018 - listing raises on a wrong path


def _screen_stream(context: Context) -> None:
    view, collector = context.job.view, Collector()
    works = all_rejected((Order(file, (view.key,)) for file in context.files), [view])
    if works is not None:
        outcomes = [outcome for work in works for outcome in collector.add(work).values()]
        require_usable(context.run.folder, write_summary(context.run.folder, {view.key: outcomes}))


def pretrain(context: Context) -> dict[str, Any]:
    job, run = context.job, context.run
    if not job.store:
        _screen_stream(context)
    capacity = context.cluster()

    from beatssl.distributed import feeds, pretrain, resources
    from beatssl.models.saved import copy_model, save_model

    feed: feeds.Feed = (
        feeds.StoreFeed(job, context.stored(job.view))
        if job.store
        else feeds.StreamFeed(job, run, context.files, context.held_out, context.monitor)
    )
    plan = resources.plan_training(job, capacity)
    model, state, shown = pretrain.pretrain(job, run, feed, plan, context.monitor)
    save_model(model, run.pretrained)
    copy_model(run.pretrained, run.model)
    run.record("corpus", feed.summary())
    return {
        "steps": state.step,
        "seconds": state.seconds,
        "best_step": state.best_step or state.step,
        "val_loss": None if state.best_score is None else -state.best_score,
        "training_files": len(model.heard),
        "parameters": sum(parameter.numel() for parameter in model.encoder.parameters()),
        "workers": plan.workers,
        "use_gpu": plan.use_gpu,
        **branch_exhibits(context, model, shown),
        "history": state.history,
    }
