"""Pulse contrast (Gagneré, Essid and Peeters 2024).

Frames on pulse peaks a multiple of four apart are drawn together; other frames are pushed away.
"""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import Field, field_validator

from beatssl.common.float16 import to_half
from beatssl.features.augment import Augment
from beatssl.features.mel import Mel
from beatssl.features.semitones import Semitones
from beatssl.methods._base import CroppingMethod
from beatssl.methods.plp.mining import PulseView, Signal
from beatssl.methods.plp.sampling import Sampling
from beatssl.models.front_end import Features
from beatssl.models.spec import HeadSpec, ModelSpec
from beatssl.pipeline.batches import Arrays
from beatssl.separation import Separator
from beatssl.training.targets import widened

if TYPE_CHECKING:
    from beatssl.models.model import RhythmModel
    from beatssl.training.loop import Objective


class Plp(CroppingMethod):
    name: Literal["plp"] = "plp"
    segment_seconds: float = Field(default=20.0, ge=2, le=60)
    crop_seconds: float = Field(default=20.0, ge=2, le=60)
    mine: tuple[Signal, ...] = Field(default=("mixture",), min_length=1)
    """Where to look for a pulse. A segment takes the peaks of the first whose pulse is steady."""
    max_variation: float = Field(default=0.2, gt=0, le=1000)
    """A segment is dropped if a peak interval differs from the median by more than this share."""
    augment: Augment = Augment()
    sampling: Sampling = Sampling()
    temperature: float = Field(default=0.1, gt=0, le=1000)
    positive_in_denominator: bool = True
    """True is the usual NT-Xent; false is Equation 1 of the paper as printed."""
    guess_weight: float = Field(default=0.0, ge=0, le=1000)
    """Weight of a second loss, which trains the beat head on beats guessed from the pulse."""
    min_guess_lead: float = Field(default=0.05, ge=0, le=1000)
    """A guess counts only if it leads the next best by this much."""

    @field_validator("mine", mode="before")
    @classmethod
    def _one_or_more(cls, value: Any) -> Any:
        return (value,) if isinstance(value, str) else value

    def ignored(self) -> dict[str, str]:
        unused = {}
        if "drums" not in self.mine:
            unused["separator"] = "plp separates only if method.mine includes drums"
        if not self.guess_weight:
            unused["method.min_guess_lead"] = "method.guess_weight is 0"
        return unused

    def view(self, features: Features, separator: Separator) -> PulseView:
        if not isinstance(features, Mel | Semitones):
            raise ValueError("plp needs mel or semitones features")
        separates = "drums" in self.mine
        return PulseView(
            features=features,
            segment_seconds=self.segment_seconds,
            max_variation=self.max_variation,
            separator=separator if separates else None,
            signals=self.mine if separates else None,
        )

    def example(self, arrays: Arrays, features: Features, rng: np.random.Generator) -> Arrays:
        length = int(self.crop_seconds * features.fps)
        level, time_map = self.augment.crop(arrays["features"], length, rng)
        peaks = time_map.events(arrays["peaks"])
        slots = self.sampling.slots(self.crop_seconds * self.augment.max_rate)
        frames = self.sampling.draw(peaks, len(time_map), slots, rng)
        example = {"features": to_half(level), "frames": frames}
        if self.guess_weight:
            example["targets"] = widened(time_map.events(arrays["guessed_beats"]), length)
            confident = arrays["guess_lead"] >= self.min_guess_lead
            example["weights"] = confident & (np.arange(length) < len(time_map))
        return example

    def head(self, later: HeadSpec) -> HeadSpec | None:
        return HeadSpec(name=later.name) if self.guess_weight else None

    def check(self, spec: ModelSpec) -> None:
        super().check(spec)
        if not spec.encoder.framewise:
            raise ValueError(f"plp cannot train a {spec.encoder.name} encoder")

    def objective(self, model: "RhythmModel") -> "Objective":
        from beatssl.methods.plp.loss import PulseContrast

        return PulseContrast(model, self)


METHOD = Plp
