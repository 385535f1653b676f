"""The log-mel spectrogram."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from beatssl.common.units import Array
from beatssl.features.spectrum import Filtered


class Mel(Filtered):
    """Computes power in dB on Slaney's mel scale, as `librosa.feature.melspectrogram` does."""

    name: Literal["mel"] = "mel"
    sample_rate: int = Field(default=16000, ge=4000, le=96000)
    window: int = Field(default=2048, ge=64, le=65_536)
    hop: int = Field(default=320, gt=0, le=65_536)
    bands: int = Field(default=128, gt=0, le=1024)
    min_hz: float = Field(default=0.0, ge=0, le=48_000)
    max_hz: float | None = Field(default=None, gt=0, le=48_000)

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if not self.min_hz < (self.max_hz or self.sample_rate / 2) <= self.sample_rate / 2:
            raise ValueError("max_hz must lie above min_hz and within half the sample rate")
        return self

    def filterbank(self) -> Array:
        return _filterbank(self)


# Slaney's scale is linear up to 1 kHz, which is 15 mel, and gains 27 mel per factor of 6.4 above.
_KNEE_HZ, _KNEE_MEL, _LOG_STEP = 1000.0, 15.0, np.log(6.4) / 27


def _to_mel(hz: float) -> float:
    if hz < _KNEE_HZ:
        return hz / _KNEE_HZ * _KNEE_MEL
    return float(_KNEE_MEL + np.log(hz / _KNEE_HZ) / _LOG_STEP)


def _filterbank(mel: Mel) -> Array:
    """Build `(bins, bands)` triangles of equal area."""
    top = mel.max_hz or mel.sample_rate / 2
    points = np.linspace(_to_mel(mel.min_hz), _to_mel(top), mel.bands + 2)
    above_knee = np.exp(_LOG_STEP * (points - _KNEE_MEL))
    edges = _KNEE_HZ * np.where(points < _KNEE_MEL, points / _KNEE_MEL, above_knee)
    hz = np.fft.rfftfreq(mel.window, 1 / mel.sample_rate)[:, None]
    low, centre, high = edges[:-2], edges[1:-1], edges[2:]
    triangles = np.minimum((hz - low) / (centre - low), (high - hz) / (high - centre)).clip(0)
    return (triangles * 2 / (high - low)).astype(np.float32)
