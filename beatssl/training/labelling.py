"""The data stage in which a model labels a store's segments."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from beatssl.audio.stretch import TimeMap
from beatssl.common.storage.retry import IOPool
from beatssl.common.units import Array, Times, Uri
from beatssl.models.model import RhythmModel
from beatssl.models.spec import ModelSpec
from beatssl.pipeline.batches import Arrays, Segments
from beatssl.rhythm import Rhythm
from beatssl.store.labels import LabelFiles
from beatssl.store.parts import IO_THREADS
from beatssl.training.loop import autocast, best_device
from beatssl.training.targets import widened

_PEAK = np.arange(-2, 3)  # frames around a beat in which its strength is read
_FILES = 64  # a small store is still shared among many actors, and a kill loses little
_MOST_IN_A_FILE = 512


class Listening(Protocol):
    """Says at which speeds and transpositions a teacher hears each segment."""

    @property
    def versions(self) -> Sequence[tuple[float, int]]: ...


def label_files(folder: Uri, count: int, *, long: bool = False) -> LabelFiles:
    """Plan the files for `count` labels. `long` is for segments of more than 45 s."""
    return LabelFiles(folder, count, min(math.ceil(count / _FILES), _MOST_IN_A_FILE), long)


def agreement(activation: Array, times: Times, fps: float) -> float:
    """Give the cosine between an activation and the events decoded from it."""
    ideal = widened(np.rint(times * fps).astype(int), len(activation))
    return float(activation @ ideal / (np.linalg.norm(activation) * np.linalg.norm(ideal) + 1e-9))


def agreements(spec: ModelSpec, activations: Array, rhythm: Rhythm) -> list[float]:
    """Give the `agreement` of each column of `(frames, outputs)` activations with their rhythm."""
    assert spec.head is not None
    events = {"beat": rhythm.beats, "downbeat": rhythm.downbeats}
    each = zip(activations.T, spec.head.outputs, strict=True)
    return [agreement(curve, events[name], spec.features.fps) for curve, name in each]


def activations_of(teacher: RhythmModel, features: Array, speed: float, bands: int) -> Array:
    """Give the activations for `features` played at `speed` and transposed, on their frames."""
    frames = np.arange(len(features))
    time_map = TimeMap(np.arange(0, frames[-1] + 1e-6, speed))
    level = time_map.frames(features).take(np.arange(features.shape[1]) - bands, 1, mode="clip")
    curves = teacher.activations(level).T
    return np.stack([np.interp(frames, time_map.source, curve) for curve in curves], axis=1)


def listen(
    teachers: Sequence[RhythmModel], config: Listening, precision: str, features: Array
) -> Array:
    """Give the activations for one segment, as the mean over the teachers and the versions."""
    with autocast(precision, best_device()):
        each = itertools.product(teachers, config.versions)
        return np.mean([activations_of(model, features, *v) for model, v in each], axis=0)


def label_of(spec: ModelSpec, activations: Array, features: Array) -> Arrays:
    """Find one segment's `beats` and `positions`, their `strengths`, and the two `confidence`s.

    Versions that disagree blur their mean activation, which lowers the confidence. A teacher with
    one output has it in both columns, and one of downbeats alone gives them as its beats.
    """
    rhythm = spec.decode(activations, features)
    events = rhythm.beats if rhythm.bar_lines is None else rhythm.bar_lines
    near = np.rint(events * spec.features.fps).astype(int)[:, None] + _PEAK
    return {
        "strengths": activations[:, [0, -1]].take(near, axis=0, mode="clip").max(axis=1),
        "beats": events,
        "positions": np.zeros(len(events)) if rhythm.positions is None else rhythm.positions,
        "confidence": np.array(agreements(spec, activations, rhythm))[[0, -1]],
    }


def label_segment(
    teacher: RhythmModel, config: Listening, precision: str, features: Array
) -> Arrays:
    """Give `label_of` what the teacher hears in one segment."""
    return label_of(teacher.spec, listen([teacher], config, precision, features), features)


@dataclass(frozen=True)
class Label:
    """Has a teacher label segments. Task `n` writes file `n` of `labels`."""

    teacher: RhythmModel
    config: Listening
    precision: str
    segments: Segments
    chosen: Array
    """The numbers of the segments to label."""
    labels: LabelFiles
    others: Sequence[RhythmModel] = ()
    """Further teachers. The first one's decoder reads the mean of all their activations."""
    title: ClassVar[str] = "Labelling the audio"
    runs_network: ClassVar[bool] = True

    def paths(self) -> list[Uri]:
        return self.labels.paths()

    def __call__(self, numbers: Iterable[int]) -> Iterator[int]:
        hear, spec = self._hearing(), self.teacher.spec
        for number in numbers:
            yield self._write(number, (label_of(spec, hear(f), f) for f in self._features(number)))

    def run_network(self, numbers: Iterable[int]) -> Iterator[tuple[int, list[Array]]]:
        hear = self._hearing()
        for number in numbers:
            yield number, list(map(hear, self._features(number)))

    def decode(self, outputs: Iterable[tuple[int, list[Array]]]) -> Iterator[int]:
        # The features are read again: they are some fifty times the size of the activations.
        label = functools.partial(label_of, self.teacher.spec)
        for number, activations in outputs:
            yield self._write(number, map(label, activations, self._features(number)))

    def _hearing(self) -> Callable[[Array], Array]:
        teachers = [model.to(best_device()).eval() for model in (self.teacher, *self.others)]
        return functools.partial(listen, teachers, self.config, self.precision)

    def _own(self, number: int) -> list[int]:
        return self.chosen[number * self.labels.size :][: self.labels.size].tolist()

    def _features(self, number: int) -> Iterator[Array]:
        with IOPool(IO_THREADS) as pool:
            for segment in pool.map(self.segments.__getitem__, self._own(number)):
                yield segment["features"]

    def _write(self, number: int, found: Iterable[Arrays]) -> int:
        self.labels.write(number, list(zip(self._own(number), list(found), strict=True)))
        return number
