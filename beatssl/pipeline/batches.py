"""From segments to training batches: read from a store, or taken straight from the pipeline."""

import dataclasses
import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from beatssl.common.storage.retry import IOPool
from beatssl.common.units import Array
from beatssl.models.front_end import Features
from beatssl.pipeline.chunks import Chunk

Arrays = dict[str, Array]

REMOTE_READERS = 32
"""Threads of a feeder on object storage: enough for 600 examples a second at 50 ms a request."""


class MakesExamples(Protocol):
    def example(self, arrays: Arrays, features: Features, rng: np.random.Generator) -> Arrays: ...


class Segments(Protocol):
    def __len__(self) -> int: ...
    def __getitem__(self, index: int, /) -> Arrays: ...


def stack(examples: Sequence[Arrays]) -> Arrays:
    return {name: np.stack([example[name] for example in examples]) for name in examples[0]}


@functools.lru_cache(maxsize=2)
def _epoch_order(seed: int, epoch: int, size: int) -> Array:
    return np.random.default_rng([seed, 0, epoch]).permutation(size)


@dataclass(frozen=True)
class BatchBuilder:
    """Makes examples from segments, and shares each step's batch among the workers."""

    method: MakesExamples
    features: Features
    batch_size: int
    workers: int
    seed: int

    def share(self, segments: Segments, step: int, rank: int) -> Arrays:
        """Make one worker's part of a step's batch.

        The batch depends only on the seed and the step, so a run can resume at any step, and on
        any number of workers, without losing its place.
        """
        places = self.places(step, rank)
        return self.batch(places, (self.segment(segments, place) for place in places))

    def places(self, step: int, rank: int) -> range:
        """Give the numbers of one worker's examples, counted over the whole run."""
        return range(step * self.batch_size, (step + 1) * self.batch_size)[rank :: self.workers]

    def segment(self, segments: Segments, place: int) -> Arrays:
        epoch, offset = divmod(place, len(segments))
        return segments[int(_epoch_order(self.seed, epoch, len(segments))[offset])]

    def batch(self, places: range, segments: Iterator[Arrays]) -> Arrays:
        """Make the examples at `places`, each from the next of `segments`."""
        draws = (np.random.default_rng([self.seed, 1, place]) for place in places)
        return stack([self.method.example(next(segments), self.features, rng) for rng in draws])


@dataclass(frozen=True)
class StoredBatches:
    """Turns task numbers into batches of stored segments.

    Each number stands for `run` consecutive steps of one worker.
    """

    builder: BatchBuilder
    segments: Segments
    steps: range
    run: int
    readers: int = 1
    """Segments read at once, to hide the latency of object storage."""

    def __len__(self) -> int:
        return -(-len(self.steps) // self.run) * self.builder.workers

    def __call__(self, numbers: Iterable[int]) -> Iterator[Arrays]:
        read = functools.partial(self.builder.segment, self.segments)
        with IOPool(self.readers) as pool:
            for number in numbers:
                chunk, rank = divmod(number, self.builder.workers)
                first = self.steps.start + chunk * self.run
                # The last run is made whole too: equal blocks are dealt to the workers in turn.
                shares = [
                    self.builder.places(step, rank) for step in range(first, first + self.run)
                ]
                places = itertools.chain(*shares)
                found = pool.map(read, places) if self.readers > 1 else map(read, places)
                yield from (self.builder.batch(share, found) for share in shares)


@dataclass
class StreamedBatches:
    """Turns chunks into batches, through a shuffle buffer.

    Each segment waits in the buffer until it has been drawn `uses` times.
    """

    builder: BatchBuilder
    buffer_size: int
    excluded: frozenset[str]
    """Digests of files that must not be trained on."""
    uses: int = 1
    _buffer: list[tuple[Arrays, int]] = field(default_factory=list)
    _examples: list[Arrays] = field(default_factory=list)

    def __call__(self, chunks: Iterable[Chunk]) -> Iterator[Arrays]:
        rng = np.random.default_rng()  # each actor must draw differently
        size = round(self.builder.batch_size / self.builder.workers)
        for chunk in chunks:
            if chunk.copy_of or chunk.digest in self.excluded:
                continue
            for segment in (s for result in chunk.results.values() for s in result.segments):
                for drawn in self._admit(segment.arrays, rng):
                    self._examples.append(
                        self.builder.method.example(drawn, self.builder.features, rng)
                    )
                    if len(self._examples) == size:
                        batch, self._examples = stack(self._examples), []
                        yield batch

    def _admit(self, arrays: Arrays, rng: np.random.Generator) -> Iterator[Arrays]:
        """Add a segment to the buffer, and yield those that are drawn to make room for it."""
        buffer = self._buffer
        buffer.append((arrays, self.uses))
        if len(buffer) <= self.buffer_size:  # a spare draw, so that training need not wait for it
            yield buffer[rng.integers(len(buffer))][0]
        while len(buffer) > self.buffer_size:
            drawn, left = buffer.pop(rng.integers(len(buffer)))
            buffer += [(drawn, left - 1)] if left > 1 else []
            yield drawn


def without_segments(work: Chunk) -> Chunk:
    """Copy a finished chunk without its segments, so that it is cheap to send and count."""
    results = {
        key: dataclasses.replace(result, segments=[]) for key, result in work.results.items()
    }
    return dataclasses.replace(work, results=results)
