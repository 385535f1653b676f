"""A beat and downbeat tracker with no annotated recordings.

It learns what beats and bars are from generated music. It then labels the real audio, and trains on
with those labels beside the generated ones.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from beatssl.common.float16 import to_half
from beatssl.common.units import Array, Uri
from beatssl.features.augment import Augment
from beatssl.features.mel import Mel
from beatssl.features.semitones import Semitones
from beatssl.methods._base import CroppingMethod
from beatssl.methods._phases import Phases, PretrainingJob
from beatssl.methods.plp.mining import is_steady
from beatssl.methods.plp.sampling import Sampling
from beatssl.methods.rhythm.settings import Generated, Labelling
from beatssl.methods.rhythm.view import SoundView
from beatssl.models.description import read_description
from beatssl.models.front_end import Features
from beatssl.models.spec import HeadSpec, ModelSpec
from beatssl.pipeline.batches import Arrays
from beatssl.pipeline.data_stage import DataStage, RunStage, StageWork
from beatssl.separation import Separator
from beatssl.training.config import Weight
from beatssl.training.targets import crop_targets, target_heights

if TYPE_CHECKING:
    from beatssl.audio.stretch import TimeMap
    from beatssl.models.model import RhythmModel
    from beatssl.store.stored import StoredSegments
    from beatssl.training.loop import Objective


class RhythmMethod(CroppingMethod):
    """Learns beats and bars from generated songs, and from real audio that it labels itself."""

    name: Literal["rhythm"] = "rhythm"
    segment_seconds: float = Field(default=30.0, ge=4, le=45)
    crop_seconds: float = Field(default=12.0, ge=2, le=45)
    generated: Generated = Generated()
    labelling: Labelling = Labelling()
    augment: Augment = Augment()
    downbeat_weight: float = Field(default=2.0, gt=0, le=1000)
    contrast_weight: Weight = 0.0
    """Weight of the `plp` method's contrastive loss, on crops of real audio with a steady pulse."""
    contrast_width: int = Field(default=0, ge=0, le=8192)
    """The width of a projection head that the contrast goes through. With 0 there is none."""
    keeps_best: ClassVar[bool] = False  # it validates on generated songs alone

    @property
    def needs_audio(self) -> bool:
        return bool(self.labelling.at or self.contrast_weight)

    @property
    def adapts(self) -> bool:
        return 0 in self.labelling.at

    @property
    def teachers(self) -> Sequence[Uri]:
        return self.labelling.teachers if self.labelling.at else ()

    def check_start(self, start: ModelSpec | None) -> None:
        if self.adapts and not (start and start.head and start.head.task == "joint"):
            raise ValueError(
                "labelling before the first step needs `from` to name a model that finds beats and "
                "bars, such as base; with method.labelling.at=[0.5] a model learns those first"
            )

    def phases(self, job: PretrainingJob, stored: "StoredSegments", run_stage: RunStage) -> Phases:
        from beatssl.methods.rhythm.phases import RhythmPhases

        return RhythmPhases(job, self, stored, run_stage)

    def data_stages(self) -> Sequence[type[DataStage]]:
        from beatssl.methods.rhythm.generating import Generate
        from beatssl.training.labelling import Label

        return Generate, Label

    def stage_work(self, job: PretrainingJob, segments: float, step: int) -> Sequence[StageWork]:
        from beatssl.methods.rhythm.costs import stage_work

        return stage_work(job, self.generated, self.labelling, segments, step)

    def without_audio(self) -> Self:
        return self.changed({"labelling": self.labelling.changed({"at": ()}), "contrast_weight": 0})

    def ignored(self) -> dict[str, str]:
        found = {}
        if not self.contrast_weight:
            found["method.contrast_width"] = "method.contrast_weight is 0"
        if not self.labelling.at:
            found["method.labelling.teachers"] = "method.labelling.at is empty"
        if self.generated.preset == "varied":
            found["method.generated.one_shots"] = "varied songs play no recorded notes"
        return found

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
                heights = None
                if "strengths" in arrays:
                    strengths = arrays["strengths"][chosen, column]
                    heights = target_heights(strengths, self.labelling.full_strength)
                targets[:, column] = crop_targets(frames[chosen], time_map, length, heights=heights)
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
        for name in self.teachers:
            other = read_description(name).spec
            if other.front_end != spec.front_end or not other.head or other.head.task != "joint":
                raise ValueError(f"the teacher {name} must find bars, and have the job's features")

    def objective(self, model: "RhythmModel") -> "Objective":
        from beatssl.methods.rhythm.loss import RhythmLoss

        return RhythmLoss(model, self)


METHOD = RhythmMethod
