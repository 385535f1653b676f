"""A spectrogram with one band a semitone."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from beatssl.common.units import Array
from beatssl.features.spectrum import Filtered


class Semitones(Filtered):
    """Computes power in dB with one band a semitone, so a shift by a band is a transposition."""

    name: Literal["semitones"] = "semitones"
    sample_rate: int = Field(default=16000, ge=4000, le=96000)
    window: int = Field(default=1536, ge=64, le=65_536)
    hop: int = Field(default=320, gt=0, le=65_536)
    bands: int = Field(default=88, gt=0, le=1024)
    min_hz: float = Field(default=49.0, gt=0, le=48_000)
    """The centre of the lowest band; the default is the note G1."""

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.min_hz * 2 ** (self.bands / 12) > self.sample_rate / 2:
            raise ValueError("the highest band lies above half the sample rate")
        return self

    def filterbank(self) -> Array:
        """Build triangles of equal height, each at least a bin wide so that none is empty."""
        hz = np.fft.rfftfreq(self.window, 1 / self.sample_rate)[:, None]
        centres = self.min_hz * 2 ** (np.arange(self.bands) / 12)
        reach = np.maximum(centres * (2 ** (1 / 12) - 1), hz[1])
        return (1 - np.abs(hz - centres) / reach).clip(0).astype(np.float32)
