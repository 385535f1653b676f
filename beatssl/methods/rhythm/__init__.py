"""A beat and downbeat tracker with no annotated recordings.

It learns what beats and bars are from generated music. It then labels the real audio, and trains on
with those labels beside the generated ones.
"""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from beatssl.common import storage
from beatssl.common.float16 import to_half
from beatssl.common.settings import Settings
from beatssl.common.units import Array
from beatssl.features.augment import Augment
from beatssl.features.mel import Mel
from beatssl.features.semitones import Semitones
from beatssl.methods._base import CroppingMethod
from beatssl.methods._phases import Phases
from beatssl.methods.plp.mining import is_steady
from beatssl.methods.plp.sampling import Sampling
from beatssl.methods.rhythm.view import SoundView
from beatssl.models.front_end import Features
from beatssl.models.spec import HeadSpec, ModelSpec
from beatssl.pipeline.batches import Arrays
from beatssl.pipeline.data_stage import DataStage, RunStage, StageWork
from beatssl.separation import Separator
from beatssl.training.targets import widened

if TYPE_CHECKING:
    from beatssl.audio.stretch import TimeMap
    from beatssl.job import Job
    from beatssl.models.model import RhythmModel
    from beatssl.store.stored import StoredSegments
    from beatssl.training.loop import Objective

_Share = Annotated[float, Field(ge=0, le=1)]


class Generated(Settings):
    """The music that is generated, with its exact beats and bars."""

    songs: PositiveInt = 4000
    seconds: float = Field(default=15.0, ge=2, le=60)
    share: float = Field(default=0.5, ge=0, lt=1)
    """Of each batch, once there is real audio to learn from."""
    preset: Literal["varied", "lively", "both", "subtle"] = "varied"
    """`lively` adds freer playing, changes of section, studio effects, and talk or applause.

    With `both`, every other song is lively. `subtle` songs are lively, and show their bars less by
    accents and drums than by harmony, bass and phrase.
    """
    one_shots: Annotated[str, Field(min_length=1), AfterValidator(storage.absolute)] | None = None
    """A file of recorded notes and drum strokes for lively and subtle songs to play."""


class Labelling(Settings):
    """When and how the model labels the real audio."""

    at: tuple[Annotated[float, Field(ge=0, lt=1)], ...] = (0.75,)
    """A round of labelling comes after each of these shares of the steps.

    At 0, the model that the job starts from labels the audio before the first step.
    """
    least_minutes: NonNegativeFloat = 0.0
    """The job stops if the labels find a clear beat in less audio than this."""
    segments: PositiveInt | None = None
    """At most this many are labelled in a round, and each round draws its own."""
    versions: tuple[tuple[Annotated[float, Field(ge=0.5, le=2)], int], ...] = Field(
        default=((1.0, 0),), min_length=1
    )
    """Pairs of speed and transposition in bands. The model's activations for them are averaged."""
    full_strength: _Share = 0.8
    """A beat whose activation was lower than this gets a target that is lower in proportion.

    Where the model doubts between a tempo and its double, the decoder takes the double. Taught as
    certain, that error would grow from round to round.
    """
    beat_confidence: tuple[_Share, _Share] = (0.0, 0.0)
    """Beats have no weight below the first confidence, and full weight at the second."""
    downbeat_confidence: tuple[_Share, _Share] = (0.0, 0.0)

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if any(earlier >= later for earlier, later in itertools.pairwise(self.at)):
            raise ValueError("the shares in `at` must rise")
        for low, high in (self.beat_confidence, self.downbeat_confidence):
            if low > high:
                raise ValueError(f"a confidence range runs from low to high, not {low} to {high}")
        return self

    def steps(self, total: int) -> list[int]:
        """List the steps after which the rounds come, in a run of `total` steps."""
        steps = {round(share * total) for share in self.at}
        return sorted(steps - {total} - (set() if 0 in self.at else {0}))

    def heights(self, strengths: Array) -> Array:
        """Give the targets of events whose activations peaked at `strengths`."""
        return np.minimum((strengths + 1e-9) / (self.full_strength + 1e-9), 1)

    def weights(self, confidence: Array) -> Array:
        """Weigh a segment's beats and downbeats, from the confidence in each."""
        low, high = np.array([self.beat_confidence, self.downbeat_confidence]).T
        ramps = ((confidence - low) / np.maximum(high - low, 1e-9)).clip(0, 1)
        return np.minimum.accumulate(ramps)  # bars count no more than the beats they are made of


class RhythmMethod(CroppingMethod):
    """Learns beats and bars from generated songs, and from real audio that it labels itself."""

    name: Literal["rhythm"] = "rhythm"
    segment_seconds: float = Field(default=30.0, ge=4, le=45)
    crop_seconds: float = Field(default=12.0, ge=2)
    generated: Generated = Generated()
    labelling: Labelling = Labelling()
    augment: Augment = Augment()
    downbeat_weight: PositiveFloat = 2.0
    contrast_weight: NonNegativeFloat = 0.0
    """Weight of the `plp` method's contrastive loss, on crops of real audio with a steady pulse."""
    contrast_width: NonNegativeInt = 0
    """The width of a projection head that the contrast goes through. With 0 there is none."""
    keeps_best: ClassVar[bool] = False  # it validates on generated songs alone

    @property
    def needs_audio(self) -> bool:
        return bool(self.labelling.at or self.contrast_weight)

    @property
    def adapts(self) -> bool:
        return 0 in self.labelling.at

    def check_start(self, start: ModelSpec | None) -> None:
        if self.adapts and not (start and start.head and start.head.task == "joint"):
            raise ValueError(
                "labelling before the first step needs `from` to name a model that finds beats and "
                "bars, such as base; with method.labelling.at=[0.5] a model learns those first"
            )

    def phases(self, job: "Job", stored: "StoredSegments", run_stage: RunStage) -> Phases:
        from beatssl.methods.rhythm.phases import RhythmPhases

        return RhythmPhases(job, self, stored, run_stage)

    def data_stages(self) -> Sequence[type[DataStage]]:
        from beatssl.methods.rhythm.generating import Generate
        from beatssl.training.labelling import Label

        return Generate, Label

    def stage_work(self, job: "Job", segments: float, step: int) -> Sequence[StageWork]:
        from beatssl.methods.rhythm.costs import stage_work

        return stage_work(job, self, segments, step)

    def without_audio(self) -> Self:
        return self.changed({"labelling": self.labelling.changed({"at": ()}), "contrast_weight": 0})

    def view(self, features: Features, separator: Separator) -> SoundView:
        if not isinstance(features, Mel | Semitones):
            raise ValueError("rhythm needs mel or semitones features")
        pulse = self.contrast_weight > 0
        return SoundView(features=features, segment_seconds=self.segment_seconds, pulse=pulse)

    def example(self, arrays: Arrays, features: Features, rng: np.random.Generator) -> Arrays:
        """Make a crop with its targets and their weights.

        A labelled segment also has `beats` in seconds, their `positions`, and a `confidence`.
        If a model labelled it, `strengths` holds each beat's two activations.
        """
        length = int(self.crop_seconds * features.fps)
        level, time_map = self.augment.crop(arrays["features"], length, rng)
        targets, weights = np.zeros((2, length, 2), np.float32)
        if "beats" in arrays:
            frames = arrays["beats"] * features.fps
            for column, chosen in enumerate((slice(None), arrays["positions"] == 1)):
                events = frames[chosen]
                targets[:, column] = widened(time_map.events(events), length)
                if "strengths" in arrays and len(events):
                    nearest = np.searchsorted((events[:-1] + events[1:]) / 2, time_map.source)
                    heights = self.labelling.heights(arrays["strengths"][chosen, column])
                    targets[: len(time_map), column] *= heights[nearest]
            weights[: len(time_map)] = self.labelling.weights(arrays["confidence"])
            weights[len(time_map) :] = 1  # the silence that fills up a short segment has no beats
        example = {"features": to_half(level), "targets": targets, "weights": weights}
        if self.contrast_weight:
            example["frames"] = self._contrasted_frames(arrays, time_map, rng)
        return example

    def _contrasted_frames(
        self, arrays: Arrays, time_map: "TimeMap", rng: np.random.Generator
    ) -> Array:
        peaks, (first, last) = arrays.get("peaks", np.zeros(0)), time_map.source[[0, -1]]
        peaks = peaks[(peaks >= first) & (peaks <= last)]
        if not is_steady(peaks - first, int(last - first), max_variation=0.2):
            peaks = peaks[:0]
        slots = Sampling().slots(self.crop_seconds * self.augment.max_rate)
        return Sampling().draw(time_map.events(peaks), len(time_map), slots, rng)

    def head(self, later: HeadSpec) -> HeadSpec:
        return HeadSpec(name=later.name, task="joint")

    def check(self, spec: ModelSpec) -> None:
        super().check(spec)
        if not spec.encoder.framewise:
            raise ValueError(f"rhythm cannot train a {spec.encoder.name} encoder")

    def objective(self, model: "RhythmModel") -> "Objective":
        from beatssl.methods.rhythm.loss import RhythmLoss

        return RhythmLoss(model, self)


METHOD = RhythmMethod
