"""What the two methods that learn from drums against the rest have in common."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import Field

from beatssl.common.settings import Settings
from beatssl.common.units import Array, Samples, Seconds
from beatssl.features.augment import Augment
from beatssl.features.spectrum import SILENCE_DB
from beatssl.methods._base import CroppingMethod
from beatssl.models.front_end import Features
from beatssl.models.spec import HeadSpec
from beatssl.pipeline.batches import Arrays
from beatssl.pipeline.view import View
from beatssl.separation import Separator

if TYPE_CHECKING:
    from beatssl.models.model import RhythmModel

_RMS_FRAME: Seconds = 2048 / 44100
_STRIPES = 6


class Curation(Settings):
    """Keeps a segment if the RMS ratio of its stems lies in a range in enough 46 ms frames."""

    min_ratio: float = Field(default=0.5, ge=0, le=1e9)
    max_ratio: float = Field(default=4.0, gt=0, le=1e9)
    min_share: float = Field(default=0.3, ge=0, lt=1)

    def objection(self, stems: Samples, sample_rate: int) -> str | None:
        size = round(_RMS_FRAME * sample_rate)
        frames = stems[:, : stems.shape[1] // size * size].reshape(2, -1, size)
        drums, rest = np.sqrt(np.square(frames).mean(axis=2))
        quiet, loud = drums <= self.min_ratio * rest, drums >= self.max_ratio * rest
        if np.mean(~quiet & ~loud) > self.min_share:
            return None
        return "drums too quiet" if quiet.sum() >= loud.sum() else "drums too loud"


class StemView(View):
    name: Literal["stems"] = "stems"
    curation: Curation

    def objection(self, samples: Samples) -> str | None:
        return self.curation.objection(samples, self.features.sample_rate)


class StemMethod(CroppingMethod):
    segment_seconds: float = Field(default=10.0, ge=2, le=60)
    crop_seconds: float = Field(default=5.0, ge=0.5, le=60)
    curation: Curation = Curation()
    augment: Augment = Augment(min_rate=1, max_rate=1)
    temperature: float = Field(default=0.25, gt=0, le=1000)
    apart_in_bands: float = Field(default=0.0, ge=0, le=1)
    """The share of bands in which one stem or the other is muted."""
    max_delay: float = Field(default=0.12, ge=0, le=60)
    """How far, in seconds, calibration may move the output to meet the onsets."""
    mean_activation: float = Field(default=0.1, gt=0, lt=1)
    """The mean to which calibration sets the output, whose level the loss cannot see."""

    def view(self, features: Features, separator: Separator) -> StemView:
        return StemView(
            features=features,
            separator=separator,
            segment_seconds=self.segment_seconds,
            curation=self.curation,
        )

    def crop(self, stems: Array, length: int, rng: np.random.Generator) -> Array:
        """Draw an augmented `(length, 2, bands)` crop, with some bands of each stem muted.

        A weak separator leaves each stem's fine detail in the other, and matching that detail
        teaches nothing. Where one stem is muted, only the rhythm can carry the match.
        """
        level, _ = self.augment.crop(stems, length, rng)
        bands, share = level.shape[2], self.apart_in_bands
        stripe = (np.arange(bands) + rng.integers(bands)) * _STRIPES // bands
        muted = rng.choice([0, 1, -1], 2 * _STRIPES, p=[share / 2, share / 2, 1 - share])[stripe]
        for stem in range(2):
            level[:, stem, muted == stem] = SILENCE_DB
        return level.astype(np.float16)

    def head(self, later: HeadSpec) -> HeadSpec:
        return HeadSpec(name="max")

    def finish(self, model: "RhythmModel", segments: Sequence[Arrays]) -> None:
        from beatssl.models.calibration import calibrate

        stems = [segment["features"] for segment in segments]
        with model.on_any_gpu():
            calibrate(model, stems, self.max_delay, self.mean_activation)
