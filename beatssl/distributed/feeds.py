"""The two ways to feed pretraining: from a store, and straight from audio."""

import contextlib
import functools
import math
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Protocol

import numpy as np
from ray.data import Dataset

from beatssl.common import progress, storage
from beatssl.common.monitor import Monitor
from beatssl.common.storage import retry
from beatssl.corpora import AudioFile, is_validation
from beatssl.distributed.mailbox import Mailbox
from beatssl.distributed.operators import apply, as_one, in_order, through_pipeline, unpack
from beatssl.distributed.resources import Pools
from beatssl.distributed.windows import numbers_in_windows
from beatssl.errors import DataError, OutageError
from beatssl.evaluation.leaks import say_left_out
from beatssl.fingerprints.files import FingerprintFolder
from beatssl.fingerprints.search import Finder
from beatssl.job import Job, RunFolder
from beatssl.pipeline.batches import (
    REMOTE_READERS,
    Arrays,
    BatchBuilder,
    Segments,
    StoredBatches,
    StreamedBatches,
    without_segments,
)
from beatssl.pipeline.chunks import Chunk, FileTask, Step
from beatssl.pipeline.copies import MarkCopies
from beatssl.pipeline.data_stage import RunStage, run_here
from beatssl.pipeline.outcome import (
    Collector,
    FileOutcome,
    mark_duplicates,
    require_usable,
    write_summary,
)
from beatssl.pipeline.unreadable import UnreadLimit, is_unread
from beatssl.pretraining.cache import Way, segment_uses
from beatssl.pretraining.worker import Pretraining
from beatssl.store import Store
from beatssl.store.stored import ONLY_TEST_AUDIO, StoredSegments

_SAVE_EVERY = 10.0  # seconds
BLOCK_BYTES = 32 * 2**20
_MIN_STREAM_TASKS = 2000  # a small corpus is passed over many times before its actors restart


class Feed(Protocol):
    def survey(self, pools: Pools) -> tuple[Sequence[Arrays], Sequence[Arrays]]:
        """Give some training segments, for the input's statistics, and the validation segments."""

    def begin(self, step: int, task: Pretraining) -> int:
        """Get ready to feed from `step` on, and return the step at which that phase ends."""

    def batches(
        self, builder: BatchBuilder, steps: range, pools: Pools, mailbox: Mailbox
    ) -> Dataset:
        """Make a dataset whose every item is one worker's part of one step."""

    def count(self, work: Chunk) -> None:
        """Take note of a piece that a data actor has finished."""

    def heard(self) -> set[str]:
        """Return the digests of the files trained on."""

    def fingerprints(self) -> dict[str, bytes]:
        """Return those files' fingerprints, by digest."""

    def summary(self) -> dict[str, Any]: ...


class StoreFeed:
    """Feeds pretraining from a store, in an order that the seed fixes."""

    def __init__(self, job: Job, stored: StoredSegments, run_stage: RunStage = run_here) -> None:
        self.job, self.stored = job, stored
        self._phases = job.phases(stored, run_stage)
        self._segments: Segments = stored.train

    def survey(self, pools: Pools) -> tuple[Sequence[Arrays], Sequence[Arrays]]:
        return self._phases.survey()

    def begin(self, step: int, task: Pretraining) -> int:
        self._segments, until = self._phases.begin(step, task)
        return until

    def batches(
        self, builder: BatchBuilder, steps: range, pools: Pools, mailbox: Mailbox
    ) -> Dataset:
        size = sum(array.nbytes for array in builder.share(self._segments, 0, 0).values())
        run = max(min(BLOCK_BYTES // size, len(steps)), 1)
        readers = REMOTE_READERS if self.stored.train.is_remote else 1
        step = StoredBatches(builder, self._segments, steps, run, readers)
        actors = min(pools.actors, len(step))
        return apply(numbers_in_windows(len(step)), "Feed", [step, as_one], actors, pools.avoid)

    def count(self, work: Chunk) -> None:
        pass

    def heard(self) -> set[str]:
        return self.stored.heard

    def fingerprints(self) -> dict[str, bytes]:
        return self.stored.fingerprints()

    def summary(self) -> dict[str, Any]:
        assert self.job.store is not None
        return Store(self.job.store).summary()


@functools.lru_cache(maxsize=2)
def _pass_order(seed: tuple[int, ...], size: int) -> Any:
    return np.random.default_rng(seed).permutation(size)


def _is_useless(outcome: FileOutcome) -> bool:
    return bool(outcome.rejected) and not is_unread(outcome.rejected)


class StreamFeed:
    """Feeds pretraining straight from audio, which every pass decodes and mines again."""

    def __init__(
        self,
        job: Job,
        run: RunFolder,
        files: Sequence[AudioFile],
        excluded: frozenset[str],
        monitor: Monitor,
        test_audio: Finder | None = None,
        way: Way = "stream",
    ) -> None:
        self.job, self.run, self.excluded, self.monitor = job, run, excluded, monitor
        self._way = way
        order = np.random.default_rng(job.seed).permutation(len(files))
        keys = (job.view.key,)
        self._file_tasks = [FileTask(files[index], keys) for index in order]
        self._collector, self._mark_copies = Collector(), MarkCopies(test_audio or Finder({}))
        self._fingerprints = FingerprintFolder(run.path("checkpoints", "pretrain"))
        self._copies: set[str] = set()  # paths of the files that had a piece marked as a copy
        self._passed: set[str] = set()  # and of those that had a piece left unmarked
        self._heard_file, self._saved = run.path("checkpoints", "pretrain", "heard.json"), 0.0
        known = storage.is_file(self._heard_file)
        self._heard_before = set(storage.read_json(self._heard_file) if known else ())
        self._limit = UnreadLimit(len(files), job.cluster.max_unreadable)
        self._outcomes: dict[str, FileOutcome] = {}
        self._held_out = {f.path for f in files if is_validation(f, job.pretrain.validation_share)}

    def survey(self, pools: Pools) -> tuple[list[Arrays], list[Arrays]]:
        config = self.job.pretrain
        held = [task for task in self._file_tasks if task.file.path in self._held_out]
        train = [task for task in self._file_tasks if task.file.path not in self._held_out]
        file_tasks = held[: config.validation_examples] + train
        most = self.job.cluster.files_per_task
        dataset = in_order(file_tasks, [self.job.view], [self._mark_copies], pools, most)
        dataset.context.execution_options.preserve_order = True
        sample: list[Arrays] = []
        validation: list[Arrays] = []
        digests = set()
        with (
            progress.bar("Sampling the audio", config.statistics_segments) as advance,
            contextlib.closing(unpack(dataset)) as chunks,
        ):
            for chunk in self._limit(chunks):
                self.count(without_segments(chunk))
                found = [s.arrays for result in chunk.results.values() for s in result.segments]
                if chunk.copy_of or chunk.digest in self.excluded:
                    continue
                if chunk.task.file.path in self._held_out:
                    validation += found[:2] if chunk.index == 0 else []
                    digests.add(chunk.digest)
                elif chunk.digest not in digests:
                    sample += found[:2]
                advance(min(len(sample), config.statistics_segments), "segments")
                if len(sample) >= config.statistics_segments:
                    break
        if not sample and not validation:
            require_usable(self.run.folder, self.summary())
            raise DataError(ONLY_TEST_AUDIO)
        if not sample:
            self._held_out = set()
            return validation, []
        self.excluded |= digests  # copies of validation audio under other names
        return sample, validation[: config.validation_examples]

    def begin(self, step: int, task: Pretraining) -> int:
        return self.job.pretrain.steps

    def batches(
        self, builder: BatchBuilder, steps: range, pools: Pools, mailbox: Mailbox
    ) -> Dataset:
        useless = {path for path, outcome in self._outcomes.items() if _is_useless(outcome)}
        left_out = useless | self._held_out | self._copies
        file_tasks = [task for task in self._file_tasks if task.file.path not in left_out]
        size, seed = self.job.cluster.files_per_task, (builder.seed, steps.start)

        def files_of(task: int) -> Iterator[FileTask]:
            for place in range(task * size, (task + 1) * size):
                turn, offset = divmod(place, len(file_tasks))
                yield file_tasks[_pass_order((*seed, turn), len(file_tasks))[offset]]

        def report(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
            finished = []
            for chunk in chunks:
                finished.append(without_segments(chunk))
                yield chunk
            mailbox.send(finished)

        buffer_size = self.job.pretrain.shuffle_segments
        batcher = StreamedBatches(builder, buffer_size, self.excluded, self._uses())
        tasks = max(-(-len(file_tasks) // size), _MIN_STREAM_TASKS)
        then: list[Step] = [self._limit, self._mark_copies, report, batcher]
        return through_pipeline(tasks, files_of, [self.job.view], then, pools)

    def _uses(self) -> int:
        """Choose the examples to make of each segment, from what the files so far have given."""
        seen = self._outcomes.values()
        per_byte = sum(o.segments for o in seen) / max(sum(o.file.size for o in seen), 1)
        segments = per_byte * sum(task.file.size for task in self._file_tasks)
        return segment_uses(self.job, self._way, segments or math.inf)

    def count(self, work: Chunk) -> None:
        path = work.task.file.path
        if work.copy_of and path not in self._copies:
            say_left_out({path: work.copy_of})
        (self._copies if work.copy_of else self._passed).add(path)
        for outcome in self._collector.add(work).values():
            if (known := self._outcomes.get(path)) and is_unread(known.rejected):
                del self._outcomes[path]
            first = self._outcomes.setdefault(path, outcome) is outcome
            self._fingerprints.add(outcome.digest, outcome.fingerprint if first else b"")
            outcome.fingerprint = b""
            self.monitor.file(outcome.seconds, outcome.reason if first else None)
        if time.monotonic() - self._saved > _SAVE_EVERY:  # for a run that resumes
            # Progress would wait with it, and the next save makes up for one that fails.
            with retry.at_most(0), contextlib.suppress(OutageError):
                self._fingerprints.save()
                storage.write_json(self._heard_file, sorted(self.heard()))
            self._saved = time.monotonic()

    def heard(self) -> set[str]:
        passed = self._passed - self._held_out
        trained = (outcome for path, outcome in self._outcomes.items() if path in passed)
        now = {outcome.digest for outcome in trained if outcome.accepted}
        return (now - self.excluded) | self._heard_before

    def fingerprints(self) -> dict[str, bytes]:
        self._fingerprints.save()
        return dict(self._fingerprints.read(self.heard()))

    def summary(self) -> dict[str, Any]:
        mark_duplicates(self._outcomes.values())
        summary = write_summary(self.run.folder, {self.job.view.key: self._outcomes.values()})
        return summary | {"unread": len(self._file_tasks) - len(self._outcomes)}
