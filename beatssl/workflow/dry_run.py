"""What a job would do and cost, from its checks and its stages' estimates. Nothing is written."""

import contextlib
import os
import shutil
import tempfile
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from beatssl.common import storage
from beatssl.common.machine import hide_gpus
from beatssl.common.progress import saying_each_once
from beatssl.common.settings import suggest
from beatssl.common.units import Uri
from beatssl.distributed.nodes import Node, declared_nodes
from beatssl.errors import ConfigError
from beatssl.job import Job, RunFolder
from beatssl.job.loading import as_begun
from beatssl.pretraining.cache import plan_feed
from beatssl.store import Store
from beatssl.workflow.context import Context
from beatssl.workflow.estimating import DONE, Estimate, cost, count, duration, rounded, size
from beatssl.workflow.estimating.bench import Bench
from beatssl.workflow.estimating.corpus import Corpus
from beatssl.workflow.inputs import Review
from beatssl.workflow.runner import check_inputs, pending_stages, warn_of_ignored_settings
from beatssl.workflow.stages import (
    caching,
    evaluate,
    finetune,
    prepare,
    pretrain,
    study,
    sweep,
    track,
)

_STAGES = {
    "prepare": prepare.estimate,
    "pretrain": pretrain.estimate,
    "sweep": sweep.estimate,
    "study": study.estimate,
    "finetune": finetune.estimate,
    "evaluate": evaluate.estimate,
    "track": track.estimate,
}
_LABEL, _WIDTH = 12, 100
Line = tuple[str, str]


@dataclass(frozen=True)
class Forecast:
    job: Job
    bench: Bench
    stages: dict[str, Estimate]


def _nearest_existing(path: str) -> str:
    return path if os.path.lexists(path) else _nearest_existing(os.path.dirname(path))


def _check_places(job: Job) -> None:
    """Refuse a `store` or an `out` that the job could not write. A bucket is not tried."""
    store = job.store if "prepare" in job.plan else None
    for place in (place for place in (store, job.out) if place and not storage.is_remote(place)):
        if not os.path.isdir(folder := _nearest_existing(place)):
            raise ConfigError(f"{place}: cannot be made, as {folder} is not a folder")
        if not os.access(folder, os.W_OK | os.X_OK):
            raise ConfigError(f"{place}: no permission to write in {folder}")
    if store and not Store.exists(store):
        storage.require_unused(store, "store")


def _storage_notes(job: Job, bench: Bench) -> Iterator[str]:
    if job.store and not storage.is_remote(job.store):
        free = shutil.disk_usage(_nearest_existing(job.store)).free
        if bench.corpus.new_bytes > free:
            yield f"{job.store}: needs {size(bench.corpus.new_bytes)}, but {size(free)} is free."
    remote = [storage.is_remote(place) for place in (job.out, job.store) if place]
    if any(remote):
        yield "Permission to write to object storage was not checked."
    if not (bench.capacity.embedded or all(remote)):
        yield "Every node must see `out` and `store` at the same path; that was not checked."


def _read_rates(path: Uri, job: Job) -> dict[str, Any]:
    checked = storage.read_json(storage.absolute(path))
    try:
        rates = {name: dict(own) for name, own in checked["rates"].items()}
        if not all(0 < rate < 1e9 for own in rates.values() for rate in own.values()):
            raise ValueError(checked["device"])
    except (AttributeError, KeyError, TypeError, ValueError):
        raise ConfigError(f"{path}: not a file of rates from `beatssl check-gpu --out`") from None
    if job.pretrain.precision not in rates.get(job.recipe, ()):
        known = [f"{name} ({precision})" for name, own in rates.items() for precision in own]
        wanted = f"{job.recipe} ({job.pretrain.precision})"
        raise ConfigError(f"{path}: has no rate for {wanted}; {suggest(wanted, known)}")
    return {"device": "device"} | checked


@saying_each_once()
def forecast(job: Job, sample: int | None = None, rates: Uri | None = None) -> Forecast:
    """Check a job and estimate its stages. Raises what the job would before its first stage.

    `sample` is the number of files to try, and `rates` a file from `beatssl check-gpu`.
    """
    if job.cluster.use_gpu is False:
        hide_gpus()
    with contextlib.ExitStack() as stack:
        _check_places(job := as_begun(job))
        checked = _read_rates(rates, job) if rates else None
        check_inputs(context := Context(job, stack), warn=False)
        pending = pending_stages(job, Review(context)) if job.out else ["prepare"]
        scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="beatssl-"))
        context.run = RunFolder(scratch)  # for whatever the measurements write
        run, planned, feed = RunFolder(job.out or scratch), list[str](job.plan), None
        if "pretrain" in pending and not job.store:
            feed = plan_feed(job, run, context.files)
        if feed and feed.way == "cache":  # it is filled as a store is
            stack.enter_context(context.storing_in(run.cache))
            planned, pending = ["prepare", *planned], ["prepare", *pending]
        bench = Bench(context, run, checked)
        reads_audio = bool(feed) or "prepare" in pending
        if reads_audio or (job.store and Store.exists(job.store)):
            bench.survey(reads_audio=reads_audio, files=sample)
        stages = {n: _STAGES[n](context, bench) if n in pending else DONE for n in planned}
        warn_of_ignored_settings(context)
    bench.notes += [
        *_storage_notes(job, bench),
        *([caching.note(job, bench, feed)] if feed else []),
    ]
    return Forecast(job, bench, stages)


def _corpus_lines(corpus: Corpus, stored: bool) -> Iterator[Line]:
    guessed = corpus.sampled < corpus.pending
    about = "about " * guessed
    how = f"extrapolated from a sample of {corpus.sampled:,}" if guessed else "all of them tried"
    sources = {"already in the store": corpus.held, f"to read, {how}": corpus.pending}
    where = "; ".join(f"{number:,} {source}" for source, number in sources.items() if number)
    yield "Audio", f"{count(corpus.held + corpus.pending, 'file')}: {where}"
    usable = f"{about}{count(corpus.accepted, 'file')}, {rounded(corpus.hours)} h"
    yield "Usable", usable + f", {count(corpus.segments, 'segment')}" * bool(corpus.segments)
    reasons = ", ".join(f"{n:,.0f} {reason}" for reason, n in corpus.reasons.most_common())
    rejected = f"{about}{count(corpus.reasons.total(), 'file')}"
    rejected += f", give or take {corpus.margin:,.0f}" * guessed
    yield "Rejected", rejected + f" ({reasons})" * bool(reasons)
    if corpus.duplicates or guessed:
        missed = "; a sample misses most copies" * guessed
        yield "Copies", f"{about}{count(corpus.duplicates, 'file')}{missed}"
    if stored:
        total = f"{'about ' * bool(corpus.pending)}{size(corpus.held_bytes + corpus.new_bytes)}"
        now = f", of which {size(corpus.held_bytes)} is there"
        yield "Store", total + now * bool(corpus.held_bytes and corpus.pending)


def _total_lines(
    found: Forecast, stages: list[Estimate], prices: Mapping[str, float]
) -> Iterator[Line]:
    bounds = {stage.bound for stage in stages}
    bound = "at least" if bounds & {"at least", "unknown"} else "about"
    yield "Total", f"{bound} {duration(sum(stage.seconds or 0 for stage in stages))}"
    capacity = found.bench.capacity
    nodes = [] if capacity.embedded else declared_nodes(found.job.cluster)
    hours = cost.node_hours(stages, nodes or [Node(capacity.cpus, capacity.gpus)])
    each, price = cost.in_words(hours, prices)
    yield "Node-hours", f"{bound} {each}"
    if not (nodes or capacity.embedded):
        yield "", "With no cluster.nodes, the whole cluster counts as one node."
    if price:
        yield "Cost", f"{bound} {price}"


def _lines(found: Forecast, prices: Mapping[str, float]) -> Iterator[Line]:
    bench, stages = found.bench, found.stages
    yield "Cluster", bench.name
    if bench.hardware:
        place = "the cluster's workers" if found.job.cluster.target else "this machine"
        yield "Measured", f"on {place}: {'; '.join(bench.hardware)}"
    if bench.corpus.held or bench.corpus.pending:
        yield from _corpus_lines(bench.corpus, bool(found.job.store))
    if has_work := any(stage.bound != "done" for stage in stages.values()):
        stages = {"start": bench.starting()} | stages
    for name, stage in stages.items():
        time = f"{stage.bound} {duration(stage.seconds)}" if stage.seconds else stage.bound
        yield from [("", ""), (name, time + f" on {stage.resources}" * bool(stage.resources))]
        yield from (("", sentence) for sentence in stage.basis)
    yield "", ""
    if has_work:
        yield from _total_lines(found, list(stages.values()), prices)
    yield from (("Note", note) for note in bench.notes)


def render(found: Forecast, prices: Mapping[str, float] | None = None) -> str:
    """Word a forecast for the terminal. `prices` are those of a node-hour, by kind of node."""
    wrap = textwrap.TextWrapper(_WIDTH, break_long_words=False, break_on_hyphens=False)
    wrap.subsequent_indent = " " * _LABEL
    lines = (wrap.fill(label.ljust(_LABEL) + text) for label, text in _lines(found, prices or {}))
    return "\n".join([*lines, "Times are extrapolated. Nothing was written."])
