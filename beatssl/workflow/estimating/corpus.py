"""What the store holds, and what a sample that is really prepared says of the other files."""

import functools
import math
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from beatssl.common import progress, storage
from beatssl.common.units import Seconds, Uri
from beatssl.distributed.resources import Pools
from beatssl.errors import DataError
from beatssl.job import Job
from beatssl.pipeline.batches import REMOTE_READERS, Arrays, BatchBuilder, StoredBatches
from beatssl.pipeline.chunks import FileTask, Step, chain
from beatssl.pipeline.outcome import Collector, describe, write_summary
from beatssl.pipeline.steps import Decode, Extract, passes
from beatssl.pipeline.view import View
from beatssl.store import SegmentIndex, Store, WriteParts
from beatssl.store.ledger import Ledger
from beatssl.workflow.context import Context

_SAMPLE_FILES = 256
_SAMPLE_SECONDS: Seconds = 30.0
_ROUND = 8  # files between two looks at the clock
_GOLDEN = (5**0.5 - 1) / 2
_SEGMENTS = 32
_REMOTE_STEPS = 8  # of `_SEGMENTS` examples; a feeder's task is of about this size


@dataclass
class Corpus:
    """The whole corpus once it is prepared. Counts are fractions where they are extrapolated."""

    held: int = 0
    """Files that the store has dealt with."""
    pending: int = 0
    sampled: int = 0
    accepted: float = 0
    duplicates: float = 0
    reasons: Counter[str] = field(default_factory=Counter)
    margin: float = 0
    """Of the number rejected, at 95 %."""
    hours: float = 0
    segments: float = 0
    """Of the view that is pretrained on."""
    held_bytes: int = 0
    new_bytes: float = 0
    decoding: Seconds = 0
    """The time of one core to decode and separate all pending files."""
    mining: Seconds = 0
    """The same for features, mining and writing."""
    settling: Seconds = 0
    """The time that the driver takes to finish the store."""
    feeding: Seconds = 0
    """The time to read one segment and make an example of it."""
    segments_fed: list[Arrays] = field(default_factory=list)

    def count(self, summary: dict[str, Any], fed: View | None, files: float, size: float) -> None:
        """Add a store's summary: its counts times `files`, and its amounts times `size`."""
        self.accepted += files * summary["accepted"]
        self.duplicates += files * summary["duplicates"]
        self.reasons.update({reason: files * n for reason, n in summary["reasons"].items()})
        self.hours += size * summary["hours"]
        self.segments += size * summary["views"].get(fed and fed.key, {}).get("segments", 0)


def spread(tasks: Sequence[FileTask], most: int) -> list[FileTask]:
    """Choose up to `most` files, in an order whose every beginning covers all sizes evenly."""
    by_size = sorted(tasks, key=lambda task: task.file.size)
    draws = (0.5 + _GOLDEN * np.arange(len(by_size))) % 1
    return [by_size[rank] for rank in np.argsort(np.argsort(draws))[:most]]


def bytes_under(folder: Uri) -> int:
    return sum(entry.size for entry in storage.walk(folder))


def _some_segments(ledger: Ledger) -> SegmentIndex:
    digests = sorted(outcome.digest for outcome in ledger.outcomes.values() if outcome.accepted)
    return SegmentIndex.of(ledger, set(digests[:_SEGMENTS]))


def time_feeding(job: Job, index: SegmentIndex) -> tuple[Seconds, list[Arrays]]:
    """Time a feeder's step for one example, after a task that warms it up; give some segments."""
    builder = BatchBuilder(job.method, job.features, _SEGMENTS, 1, job.seed)
    readers, steps = (REMOTE_READERS, _REMOTE_STEPS) if index.is_remote else (1, 1)
    feed = StoredBatches(builder, index, range(2 * steps), steps, readers)
    with threadpool_limits(1):
        list(feed([0]))
        began = time.perf_counter()
        list(feed([1]))
        seconds = (time.perf_counter() - began) / (steps * _SEGMENTS)
    return seconds, index.sample(_SEGMENTS, job.seed)


@dataclass
class _Stopwatch:
    """A step that passes items on, and adds up the time spent waiting for them."""

    seconds: Seconds = 0.0

    def __call__(self, items: Iterable[Any]) -> Iterator[Any]:
        asked = time.perf_counter()
        for item in items:
            self.seconds += time.perf_counter() - asked
            yield item
            asked = time.perf_counter()
        self.seconds += time.perf_counter() - asked


def _for(views: Sequence[View], tasks: Sequence[FileTask]) -> list[FileTask]:
    keys = [view.key for view in views]
    own = (FileTask(t.file, tuple(key for key in keys if key in t.views)) for t in tasks)
    return [task for task in own if task.views]


def _add_sample(
    corpus: Corpus,
    audio_bytes: int,
    tasks: Sequence[FileTask],
    patience: Seconds,
    job: Job,
    views: Sequence[View],
    fed: View | None,
) -> Corpus:
    """Prepare as many of `tasks` as one core gets through in `patience`, and scale them up.

    Counts grow with the number of pending files, and all else with their `audio_bytes`.
    """
    decoding, everything, collector, done = _Stopwatch(), _Stopwatch(), Collector(), 0
    with tempfile.TemporaryDirectory(prefix="beatssl-") as folder, threadpool_limits(1):
        store = Store(folder)
        ledgers, empty = {view.key: store.add(view) for view in views}, bytes_under(folder)
        pipelines = [(group, Decode(group), Extract(group)) for group in passes(views)]
        for group, decode, extract in pipelines:  # an actor imports and compiles only once
            chunks = (c for t in _for(group, tasks[:_ROUND]) for c in chain([decode, extract], [t]))
            any(result.kept for chunk in chunks for result in chunk.results.values())
        while done < len(tasks) and everything.seconds < patience:
            for group, decode, extract in pipelines:
                steps: list[Step] = [decode, decoding, extract, WriteParts(folder), everything]
                for chunk in chain(steps, _for(group, tasks[done : done + _ROUND])):
                    for key, outcome in collector.add(chunk).items():
                        ledgers[key].add(outcome)
            done = min(done + _ROUND, len(tasks))
        began = time.perf_counter()
        for ledger in ledgers.values():
            ledger.settle()
        corpus.settling = (time.perf_counter() - began) * (corpus.held + corpus.pending) / done
        scale = audio_bytes / max(sum(task.file.size for task in tasks[:done]), 1)
        corpus.sampled, corpus.new_bytes = done, scale * (bytes_under(folder) - empty)
        summary = write_summary(folder, {k: one.outcomes.values() for k, one in ledgers.items()})
        if fed and not corpus.segments_fed and (index := _some_segments(ledgers[fed.key])):
            corpus.feeding, corpus.segments_fed = time_feeding(job, index)
    corpus.count(summary, fed, corpus.pending / done, scale)
    if done == corpus.pending and not corpus.accepted:
        raise DataError(f"{job.audio[0].path}: no usable audio: {describe(summary)}")
    corpus.decoding = scale * decoding.seconds
    corpus.mining = scale * everything.seconds - corpus.decoding
    share = (summary["rejected"] + 2) / (done + 4)  # Agresti and Coull
    variance = share * (1 - share) / done * (1 - done / corpus.pending)
    corpus.margin = 2 * corpus.pending * math.sqrt(variance)
    return corpus


def survey(
    context: Context,
    measure: Callable[..., Any],
    reads_audio: bool,
    files: int | None,
    pools: Pools,
) -> Corpus:
    """Count what the store holds, and estimate the rest of the corpus from a sample.

    `files` is the size of the sample; by default, the time that it takes decides.
    """
    job, views, tasks = context.job, context.views, []
    if reads_audio:
        store = Store(job.store) if job.store else None
        ledgers = {v.key: store.ledger(v) for v in views if store and v.key in store.views}
        roots = [corpus.path for corpus in job.audio]
        missing = {key: ledger.missing(context.files, roots) for key, ledger in ledgers.items()}
        wanted = [view.key for view in views]
        for file in context.files:
            keys = [key for key in wanted if key not in missing or file.path in missing[key]]
            tasks += [FileTask(file, tuple(keys))] if keys else []
    else:
        ledgers = {view.key: context.ledger(view) for view in views}
    again = {task.file.path for task in tasks}
    held = {
        key: [outcome for path, outcome in ledger.outcomes.items() if path not in again]
        for key, ledger in ledgers.items()
    }
    summary = write_summary(context.run.folder, held)
    corpus = Corpus(summary["accepted"] + summary["rejected"] + summary["duplicates"], len(tasks))
    fed = job.view if job.method.pretrains and job.view in views else None
    corpus.count(summary, fed, 1, 1)
    corpus.held_bytes = bytes_under(job.store) if job.store else 0
    # The real store shows the storage's delays.
    if fed and fed.key in ledgers and (index := _some_segments(ledgers[fed.key])):
        corpus.feeding, corpus.segments_fed = measure(functools.partial(time_feeding, job, index))
    if not tasks:
        return corpus
    progress.say("Preparing a sample of the audio.")
    sample = spread(tasks, files or _SAMPLE_FILES), math.inf if files else _SAMPLE_SECONDS
    audio_bytes = sum(task.file.size for task in tasks)
    add = functools.partial(_add_sample, corpus, audio_bytes, *sample, job, views, fed)
    return measure(add, pools.gpus_per_separator)
