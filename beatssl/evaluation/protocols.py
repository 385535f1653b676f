"""Which tracks train, validate and test in each experiment. The seed alone decides."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field, StringConstraints

from beatssl.corpora import LabelledTrack
from beatssl.errors import ConfigError

FOLDS = 8
MIN_TRACKS_TO_VALIDATE = 16  # with fewer, a validation fold costs more than it tells

Shots = (
    Annotated[int, Field(gt=0, le=100_000_000)]
    | Annotated[str, StringConstraints(pattern=r"^\d{1,3}(\.\d+)?%$")]
)
Tracks = Sequence[LabelledTrack]


@dataclass(frozen=True)
class Split:
    train: Tracks
    validation: Tracks
    test: Tracks
    shots: int | None = None
    draw: int = 0
    fold: int = 0

    @property
    def key(self) -> tuple[int | None, int, int]:
        return self.shots, self.draw, self.fold


def _shuffled(tracks: Tracks, *seed: object) -> list[LabelledTrack]:
    def lot(track: LabelledTrack) -> bytes:
        return hashlib.sha256(repr((*seed, track.dataset, track.name)).encode()).digest()

    return sorted(tracks, key=lot)


def folds_of(tracks: Tracks, seed: int) -> list[list[LabelledTrack]]:
    """Part tracks into their published folds, and deal out evenly those that have none.

    Empty folds are left out.
    """
    folds: list[list[LabelledTrack]] = [[] for _ in range(FOLDS)]
    for track in tracks:
        if track.fold is not None:
            folds[track.fold % FOLDS].append(track)
    for place, track in enumerate(_shuffled([t for t in tracks if t.fold is None], seed, "folds")):
        folds[place % FOLDS].append(track)
    return [fold for fold in folds if fold]


def without(tracks: Tracks, *held_out: Tracks) -> list[LabelledTrack]:
    taken = {track.audio for group in held_out for track in group}
    return [track for track in tracks if track.audio not in taken]


def marked(tracks: Tracks, split: str) -> list[LabelledTrack]:
    return [track for track in tracks if track.split == split]


def hold_out(tracks: Tracks, seed: int, fold: int, purpose: str) -> list[LabelledTrack]:
    folds = folds_of(tracks, seed)
    if len(folds) < 2:
        raise ConfigError(f"too few labelled tracks to set some aside for {purpose}")
    return folds[fold % len(folds)]


def draw_shots(tracks: Tracks, shots: Shots, seed: int, draw: int = 0) -> list[LabelledTrack]:
    """Draw a random subset of tracks. Within one draw, a larger one contains every smaller one."""
    count = shots if isinstance(shots, int) else math.ceil(float(shots[:-1]) / 100 * len(tracks))
    if not 0 < count <= len(tracks):
        raise ConfigError(f"{shots} shots were asked for, of {len(tracks)} training tracks")
    return _shuffled(tracks, seed, "draw", draw)[:count]


def finetuning_split(
    pool: Tracks, test: Tracks, shots: int | None, seed: int, *, spare_a_fold: bool = True
) -> Split:
    """Part the pool into training and validation tracks for one fine-tuning.

    The published validation tracks are used, or else a fold, if that is wanted and the set is
    large.
    """
    pool = without(pool, test)
    validation = marked(pool, "val")
    if spare_a_fold and not validation and len(pool) >= MIN_TRACKS_TO_VALIDATE:
        validation = hold_out(pool, seed, 0, "validation")
        if len(pool) - len(validation) < (shots or 0):
            validation = []
    train = without(pool, validation)
    if not train:
        raise ConfigError("every labelled track is marked val or test; none is left to train on")
    return Split(draw_shots(train, shots or len(train), seed), validation, test, shots)
