"""Which tracks train, validate and test in each experiment. The seed alone decides."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    PositiveFloat,
    PositiveInt,
    StringConstraints,
    model_validator,
)

from beatssl.corpora import LabelledTrack
from beatssl.errors import ConfigError
from beatssl.settings import Settings

FOLDS = 8
MIN_TRACKS_TO_VALIDATE = 16  # with fewer, a validation fold costs more than it tells

Protocol = Literal["lr", "few-shot", "cross-validation", "cross-dataset", "search"]
Arm = Literal["pretrained", "scratch"]
Shots = PositiveInt | Annotated[str, StringConstraints(pattern=r"^\d+(\.\d+)?%$")]
Tracks = Sequence[LabelledTrack]


class Interval(Settings):
    """Values to search: whole numbers if both ends are."""

    min: int | float
    max: int | float
    log: bool = False

    @model_validator(mode="after")
    def _check_ends(self) -> Self:
        if self.min >= self.max or (self.log and self.min <= 0):
            raise ValueError("min must be below max, and above 0 on a log scale")
        return self


def _values_or_interval(value: Any) -> Any:
    if isinstance(value, dict):
        return Interval.model_validate(value)
    if not isinstance(value, Interval) and not (isinstance(value, list | tuple) and value):
        raise ValueError("give a list of values, or a mapping with min and max")
    return value


Axis = Annotated[Interval | tuple[Any, ...], BeforeValidator(_values_or_interval)]


class SweepConfig(Settings):
    protocol: Protocol | None = None
    shots: tuple[Shots, ...] = Field(
        default=(1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96), min_length=1
    )
    """Few-shot training sizes: numbers of tracks, or shares such as `10%`."""
    draws: PositiveInt | None = None
    """By default ten for few-shot, and one for a search."""
    folds: int = Field(default=FOLDS, ge=1, le=FOLDS)
    """How many of the eight rotations of cross-validation and cross-dataset to run."""
    arms: tuple[Arm, ...] | None = Field(default=None, min_length=1)
    """By default the pretrained model if there is one, and for few-shot also scratch."""
    learning_rates: tuple[PositiveFloat, ...] | None = Field(default=None, min_length=1)
    scratch_learning_rates: tuple[PositiveFloat, ...] | None = Field(default=None, min_length=1)
    space: dict[str, Axis] = Field(default_factory=dict)
    """For a search: the values of each dotted job key."""
    searcher: Literal["optuna", "grid"] = "optuna"
    samples: PositiveInt = 20
    asha: bool = True

    @model_validator(mode="after")
    def _check_search(self) -> Self:
        if (self.protocol == "search") != bool(self.space):
            raise ValueError("`space` and the protocol `search` go together")
        if self.searcher == "grid" and any(isinstance(v, Interval) for v in self.space.values()):
            raise ValueError("a grid needs a list of values for every key")
        if self.space and len(self.arms or ()) > 1:
            raise ValueError("a search takes one arm")
        return self

    @property
    def stops_early(self) -> bool:
        """Only sweeps that look for one winner stop trials for trailing; the rest fill a table."""
        return self.asha and self.protocol in ("lr", "search")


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
    if config.protocol != "few-shot":
        for draw in range((config.draws or 1) if config.space else 1):
            yield Split(
                draw_shots(train, shots or len(train), seed, draw), validation, test, shots, draw
            )
        return
    # Sizes beyond the set are left out, so that the default list suits a small set too.
    sizes = [k for k in config.shots if isinstance(k, str) or k <= len(train)] or config.shots[:1]
    for count in sorted({len(draw_shots(train, size, seed)) for size in sizes}):
        for draw in range(config.draws or 10):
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
