"""Harmonic-percussive separation by median filtering (Fitzgerald 2010). It needs no weights."""

from typing import Literal

import numpy as np
from pydantic import Field

from beatssl.common.units import Array, Samples
from beatssl.features.spectrum import centred_frames, hann
from beatssl.separation.base import Engine, Separator

_HOPS_A_WINDOW = 4


class Hpss(Separator):
    """Separates drums by median filtering.

    The defaults are tuned for drum SI-SDR. librosa's are window 2048, 31 frames and margin 1.
    """

    name: Literal["hpss"] = "hpss"
    sample_rate: int = Field(default=16000, ge=4000, le=96000)
    window: int = Field(default=1024, ge=64, le=65_536, multiple_of=_HOPS_A_WINDOW)
    harmonic_frames: int = Field(default=17, gt=0, le=1001)
    percussive_bins: int = Field(default=31, gt=0, le=1001)
    power: float = Field(default=2.0, gt=0, le=1000)
    margin: float = Field(default=1.5, ge=1, le=1000)
    """How many times the harmonic part the percussive one must be, to get half of a bin."""

    def load(self) -> Engine:
        return _MedianFilter(self)


def _overlap_add(frames: Array) -> Array:
    hops = frames.reshape(len(frames), _HOPS_A_WINDOW, -1)
    total = np.zeros((len(frames) + _HOPS_A_WINDOW - 1, hops.shape[2]), np.float32)
    for part in range(_HOPS_A_WINDOW):
        total[part : part + len(frames)] += hops[:, part]
    return total.ravel()


class _MedianFilter(Engine):
    def __init__(self, settings: Hpss) -> None:
        self.settings = settings
        self.sample_rate = settings.sample_rate

    def _mask(self, magnitude: Array) -> Array:
        from beatssl.separation.median import running_median

        settings = self.settings
        ratio = running_median(magnitude, settings.harmonic_frames)
        ratio *= np.float32(settings.margin)
        ratio /= running_median(magnitude.T, settings.percussive_bins).T + np.float32(1e-12)
        with np.errstate(over="ignore"):
            ratio **= settings.power
        ratio += 1
        return np.reciprocal(ratio, out=ratio)

    def drums(self, mixture: Samples) -> Samples:
        from scipy import fft

        size, taper = self.settings.window, hann(self.settings.window)
        spectrum = fft.rfft(centred_frames(mixture, size, size // _HOPS_A_WINDOW) * taper)
        spectrum *= self._mask(np.abs(spectrum))
        frames = fft.irfft(spectrum, overwrite_x=True)
        frames *= taper
        inside = slice(size // 2, size // 2 + len(mixture))
        weight = _overlap_add(np.broadcast_to(taper * taper, frames.shape))
        return np.divide(_overlap_add(frames)[inside], weight[inside], dtype=np.float32)


SEPARATOR = Hpss
