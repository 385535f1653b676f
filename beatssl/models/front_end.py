"""From audio to a model's input."""

from typing import Annotated

import numpy as np
from pydantic import Field

from beatssl.audio.decode import conform, read_audio
from beatssl.features.mel import Mel
from beatssl.features.vqt import Vqt
from beatssl.separation import AnySeparator, engine_of
from beatssl.separation.base import Source
from beatssl.settings import Settings
from beatssl.units import Array, Samples

Features = Annotated[Mel | Vqt, Field(discriminator="name")]


class FrontEnd(Settings):
    """A spectrogram of the mixture or, with a separator, of the drums and of the rest."""

    features: Features
    separator: AnySeparator | None = None

    def read(self, source: Source) -> Samples:
        """`(n,)` mixture or `(2, n)` stems, at the features' rate."""
        rate = self.features.sample_rate
        if self.separator:
            blocks = engine_of(self.separator).stream(source, rate)
            return np.concatenate([np.zeros((2, 0), np.float32), *blocks], axis=1)
        return read_audio(source, rate) if isinstance(source, str) else conform(*source, rate)

    def spectrogram(self, samples: Samples) -> Array:
        """`(frames, bands)` or `(frames, 2, bands)` dB of what `read` gives."""
        if samples.ndim == 1:
            return self.features(samples)
        return np.stack([self.features(stem) for stem in samples], axis=1)
