"""Equivariance to time stretch (Quinton 2022).

The network gives one number for an excerpt, and stretching the excerpt must scale that number.
"""

from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from beatssl.audio.stretch import TimeMap
from beatssl.common.units import Array
from beatssl.features.augment import Augment
from beatssl.methods._base import Method
from beatssl.models.front_end import Features
from beatssl.pipeline.batches import Arrays
from beatssl.pipeline.view import View
from beatssl.separation import Separator

if TYPE_CHECKING:
    from beatssl.models.model import RhythmModel
    from beatssl.training.loop import Objective

_WINDOW_SPREAD = 0.141  # the deviation in time of a squared Hann window, as a share of its length
_MAX_EXTRA_BLUR = 0.5  # frames squared


def _blurred(level: Array, variance: float) -> Array:
    """Smooth a spectrogram along time by a kernel of this variance, in frames squared."""
    passes = int(np.ceil(2 * variance))
    for _ in range(passes):
        padded = np.pad(level, ((1, 1), (0, 0)), mode="edge")
        level = level + np.float32(variance / passes / 2) * (padded[2:] + padded[:-2] - 2 * level)
    return level


class Tempo(Method):
    name: Literal["tempo"] = "tempo"
    segment_seconds: float = Field(default=16.4, ge=2, le=60)
    crop_seconds: float = Field(default=13.6, ge=1, le=60)
    augment: Augment = Augment(varying=0)
    """Each view's rate is drawn between its `min_rate` and `max_rate`."""
    noise_db: float = Field(default=0.0, ge=0, le=100)
    """Adds noise up to this far above a level 60 dB under the excerpt's loudest band."""
    form: Literal["ratio", "product", "difference"] = "ratio"
    """The form of the loss. `ratio` is Equation 7; the two of section 3.2 collapse to zero."""

    @model_validator(mode="after")
    def _check_room(self) -> Self:
        if self.crop_seconds * self.augment.max_rate > self.segment_seconds:
            raise ValueError(
                "segment_seconds must be at least crop_seconds times augment.max_rate: "
                "padding would give the rate away"
            )
        return self

    def ignored(self) -> dict[str, str]:
        return {"method.augment.varying": "each of tempo's views is stretched at one rate"}

    def view(self, features: Features, separator: Separator) -> View:
        return View(features=features, segment_seconds=self.segment_seconds)

    def stretched(
        self, level: Array, rate: float, features: Features, rng: np.random.Generator
    ) -> Array:
        """Draw a crop at `rate` whose sharpness in time says nothing of that rate."""
        length = int(self.crop_seconds * features.fps) - 1
        crop = TimeMap.at_rates(np.full(length, rate), len(level), rng).frames(level)
        # Stretching also stretches the analysis window, and interpolation adds a sixth of a
        # frame squared. Blur each view up to a random total that the slowest one could have.
        own = (_WINDOW_SPREAD * features.window / features.hop) ** 2 + 1 / 6
        total = own / self.augment.min_rate**2 + rng.uniform(0, _MAX_EXTRA_BLUR)
        crop = self.augment.colour(_blurred(crop, total - own / rate**2), rng)
        if self.noise_db:
            floor = crop.max() - 60 + rng.uniform(0, self.noise_db)
            crop = np.maximum(crop, floor + rng.standard_normal(crop.shape, np.float32))
        return crop

    def example(self, arrays: Arrays, features: Features, rng: np.random.Generator) -> Arrays:
        rates = rng.uniform(self.augment.min_rate, self.augment.max_rate, 2)
        views = [self.stretched(arrays["features"], rate, features, rng) for rate in rates]
        return {"features": np.stack(views).astype(np.float16), "rates": rates.astype(np.float32)}

    def objective(self, model: "RhythmModel") -> "Objective":
        from beatssl.methods.tempo.loss import Equivariance

        return Equivariance(model, self)


METHOD = Tempo
