"""The data stage that writes generated songs, with their beats, into a store."""

import functools
import hashlib
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from beatssl.common import progress, storage
from beatssl.common.units import Array, Seconds, Uri
from beatssl.errors import BeatsslError
from beatssl.methods._phases import PretrainingJob
from beatssl.methods.rhythm.settings import Generated
from beatssl.models.front_end import Features
from beatssl.pipeline.view import Segment
from beatssl.store.parts import write_part
from beatssl.synth import improvise
from beatssl.synth.preset import LIVELY, SUBTLE, VARIED

SONGS_A_PART = 32
_STAND_INS = 4
_EDITION = 1  # raise it when `improvise` changes, so that stored songs are not taken for its own


@functools.lru_cache(maxsize=1)
def _digest(path: Uri) -> str:
    return hashlib.sha256(storage.read_bytes(path)).hexdigest()


@dataclass(frozen=True)
class Generate:
    """Writes generated songs into a store, one part a task.

    A part depends only on its number, so runs share them.
    """

    store: Uri
    features: Features
    seconds: Seconds
    parts: int
    preset: str = "varied"
    one_shots: Uri | None = None
    title: ClassVar[str] = "Generating music"
    runs_network: ClassVar[bool] = False

    @property
    def folder(self) -> Uri:
        settings = f"{_EDITION} {self.seconds} {self.features.model_dump_json()}"
        if (self.preset, self.one_shots) != ("varied", None):
            settings += f" {self.preset} {self.one_shots and _digest(self.one_shots)}"
        return storage.join(
            self.store, f"generated-{hashlib.sha256(settings.encode()).hexdigest()[:8]}"
        )

    def path(self, number: int) -> Uri:
        return storage.join(self.folder, f"{number:06d}.parquet")

    def paths(self) -> list[Uri]:
        return [self.path(number) for number in range(self.parts)]

    def song(self, seed: int) -> tuple[str, str, Segment]:
        """Make the song of `seed`, or if the generator fails on it, one that stands in for it."""
        for attempt in range(_STAND_INS):
            try:
                return self._song(seed + attempt * 2**40)
            except (BeatsslError, MemoryError, OSError):  # no fault of the seed
                raise
            except Exception as error:
                progress.say(f"Song {seed} could not be generated ({error!r}); trying another.")
        return self._song(seed + _STAND_INS * 2**40)

    def _song(self, seed: int) -> tuple[str, str, Segment]:
        lively, subtle = (replace(p, one_shots=self.one_shots) for p in (LIVELY, SUBTLE))
        named = {"varied": [VARIED], "lively": [lively], "subtle": [subtle]}
        presets = named.get(self.preset, [VARIED, lively])
        number, turn = divmod(seed, len(presets))
        song = improvise(number, self.seconds, self.features.sample_rate, presets[turn])
        if not np.isfinite(song.mixture).all():
            raise ValueError("its samples are not finite")
        arrays: dict[str, Array] = {
            "features": self.features(song.mixture).astype(np.float16),
            "beats": song.beats,
            "positions": song.positions.astype(np.uint8),
            "confidence": np.array([1, song.positions.all()], np.float32),
        }
        return str(seed), song.style, Segment(0.0, arrays)

    def __call__(self, numbers: Iterable[int]) -> Iterator[int]:
        for number in numbers:
            seeds = range(number * SONGS_A_PART, (number + 1) * SONGS_A_PART)
            write_part(self.path(number), map(self.song, seeds))
            yield number


def generating_stage(job: PretrainingJob, config: Generated) -> tuple[Generate, int]:
    """Give the job's stage, and how many of its first parts are kept for validation."""
    wanted = (job.pretrain.validation_examples, config.songs)
    held_out, trained = (math.ceil(songs / SONGS_A_PART) for songs in wanted)
    parts = held_out + trained
    stage = Generate(
        str(job.store), job.spec.features, config.seconds, parts, config.preset, config.one_shots
    )
    return stage, held_out
