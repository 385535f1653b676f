"""Which tracks train, validate and test in each experiment. The seed alone decides."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field, PositiveFloat, PositiveInt, StringConstraints

from beatssl.corpora import LabelledTrack
from beatssl.errors import ConfigError
from beatssl.settings import Settings

FOLDS = 8
MIN_TRACKS_TO_VALIDATE = 16  # with fewer, a validation fold costs more than it tells

Protocol = Literal["lr", "few-shot", "cross-validation", "cross-dataset"]
Arm = Literal["pretrained", "scratch"]
Shots = PositiveInt | Annotated[str, StringConstraints(pattern=r"^\d+(\.\d+)?%$")]
Tracks = Sequence[LabelledTrack]


class SweepConfig(Settings):
    protocol: Protocol | None = None
    shots: tuple[Shots, ...] = Field(
        default=(1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96), min_length=1
    )
    """Few-shot training sizes: numbers of tracks, or shares such as `10%`."""
    draws: PositiveInt = 10
    folds: int = Field(default=FOLDS, ge=1, le=FOLDS)
    """How many of the eight rotations of cross-validation and cross-dataset to run."""
    arms: tuple[Arm, ...] | None = Field(default=None, min_length=1)
    """By default the pretrained model if there is one, and for few-shot also scratch."""
    learning_rates: tuple[PositiveFloat, ...] | None = Field(default=None, min_length=1)
    scratch_learning_rates: tuple[PositiveFloat, ...] | None = Field(default=None, min_length=1)


@dataclass(frozen=True)
class Split:
    train: Tracks
    validation: Tracks
    test: Tracks
    shots: int | None = None
    draw: int = 0
    fold: int = 0


def _shuffled(tracks: Tracks, *seed: object) -> list[LabelledTrack]:
    def lot(track: LabelledTrack) -> bytes:
        return hashlib.sha256(repr((*seed, track.dataset, track.name)).encode()).digest()

    return sorted(tracks, key=lot)


def _folds(tracks: Tracks, seed: int) -> list[list[LabelledTrack]]:
    """The published folds; tracks with none are dealt out evenly. Empty folds are left out."""
    folds: list[list[LabelledTrack]] = [[] for _ in range(FOLDS)]
    for track in tracks:
        if track.fold is not None:
            folds[track.fold % FOLDS].append(track)
    for place, track in enumerate(_shuffled([t for t in tracks if t.fold is None], seed, "folds")):
        folds[place % FOLDS].append(track)
    return [fold for fold in folds if fold]


def _without(tracks: Tracks, *held_out: Tracks) -> list[LabelledTrack]:
    taken = {track.audio for group in held_out for track in group}
    return [track for track in tracks if track.audio not in taken]


def marked(tracks: Tracks, split: str) -> list[LabelledTrack]:
    return [track for track in tracks if track.split == split]


def _hold_out(tracks: Tracks, seed: int, fold: int, purpose: str) -> list[LabelledTrack]:
    folds = _folds(tracks, seed)
    if len(folds) < 2:
        raise ConfigError(f"too few labelled tracks to set some aside for {purpose}")
    return folds[fold % len(folds)]


def draw_shots(tracks: Tracks, shots: Shots, seed: int, draw: int = 0) -> list[LabelledTrack]:
    """A random subset. Within one draw, a larger subset contains every smaller one."""
    count = shots if isinstance(shots, int) else math.ceil(float(shots[:-1]) / 100 * len(tracks))
    if not 0 < count <= len(tracks):
        raise ConfigError(f"{shots} shots were asked for, of {len(tracks)} training tracks")
    return _shuffled(tracks, seed, "draw", draw)[:count]


def finetuning_split(pool: Tracks, test: Tracks, shots: int | None, seed: int) -> Split:
    """The published validation tracks, or else a fold if the set can spare one."""
    pool = _without(pool, test)
    validation = marked(pool, "val")
    if not validation and len(pool) >= MIN_TRACKS_TO_VALIDATE:
        validation = _hold_out(pool, seed, 0, "validation")
        if len(pool) - len(validation) < (shots or 0):
            validation = []
    train = _without(pool, validation)
    if not train:
        raise ConfigError("every labelled track is marked val or test; none is left to train on")
    return Split(draw_shots(train, shots or len(train), seed), validation, test, shots)


def sweep_splits(
    config: SweepConfig, pool: Tracks, test: Tracks, shots: int | None, seed: int
) -> Iterator[Split]:
    """The splits of a protocol. `pool` may be trained on; `test` never is."""
    if config.protocol in ("cross-validation", "cross-dataset"):
        yield from _rotations(config, pool, test, shots, seed)
        return
    if config.protocol == "few-shot" and not test:
        test = _hold_out(_without(pool, marked(pool, "val")), seed, 0, "testing")
        pool = _without(pool, test)
    validation = marked(pool, "val") or _hold_out(pool, seed, 0, "validation")
    train = _without(pool, validation)
    if config.protocol == "lr":
        yield Split(draw_shots(train, shots or len(train), seed), validation, test, shots)
        return
    # Sizes beyond the set are left out, so that the default list suits a small set too.
    sizes = [k for k in config.shots if isinstance(k, str) or k <= len(train)] or config.shots[:1]
    for count in sorted({len(draw_shots(train, size, seed)) for size in sizes}):
        for draw in range(config.draws):
            yield Split(draw_shots(train, count, seed, draw), validation, test, count, draw)


def _rotations(
    config: SweepConfig, pool: Tracks, test: Tracks, shots: int | None, seed: int
) -> Iterator[Split]:
    within = config.protocol == "cross-validation"
    if not within and not test:
        raise ConfigError("cross-dataset needs a set to test on: give two sets, or set `test`")
    folds = _folds(pool, seed)
    if len(folds) < (3 if within else 2):
        raise ConfigError(f"{len(pool)} labelled tracks are too few for {config.protocol}")
    for fold in range(min(config.folds, len(folds))):
        validation, tested = folds[(fold + 1) % len(folds)], folds[fold] if within else test
        train = _without(pool, validation, tested)
        yield Split(
            draw_shots(train, shots or len(train), seed), validation, tested, shots, 0, fold
        )
