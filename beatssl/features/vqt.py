"""The variable-Q transform."""

import functools
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from beatssl.common.settings import Settings
from beatssl.common.units import Array, Samples
from beatssl.features.spectrum import centred_frames, decibels, hann

_ERB_OFFSET_HZ = 24.7 / 0.108  # bandwidths follow the ear's: in proportion to frequency plus this
_BLOCK = 256  # frames


class Vqt(Settings):
    """Computes power in dB with the filters of `librosa.vqt`, applied at the full sample rate."""

    name: Literal["vqt"] = "vqt"
    sample_rate: int = Field(default=16000, ge=4000, le=96000)
    hop: int = Field(default=256, gt=0, le=65_536)
    bands: int = Field(default=96, gt=0, le=1024)
    bands_per_octave: int = Field(default=12, gt=0, le=120)
    min_hz: float = Field(default=16.35, gt=0, le=48_000)

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.min_hz * 2 ** (self.bands / self.bands_per_octave) > self.sample_rate / 2:
            raise ValueError("the highest band lies above half the sample rate")
        return self

    @property
    def fps(self) -> float:
        return self.sample_rate / self.hop

    @property
    def window(self) -> int:
        """The number of samples in the longest filter."""
        return len(_filters(self))

    def wavelets(self) -> Array:
        """Return each band's complex filter, as `(window, bands)`."""
        return _filters(self).view(np.complex64)

    def __call__(self, samples: Samples) -> Array:
        """Compute `(frames, bands)` dB from mono audio at `sample_rate`."""
        filters = _filters(self)
        frames = centred_frames(samples, len(filters), self.hop)
        starts = range(0, len(frames), _BLOCK)
        blocks = [np.ascontiguousarray(frames[s : s + _BLOCK]) @ filters for s in starts]
        return decibels(np.abs(np.concatenate(blocks).view(np.complex64)) ** 2)


@functools.cache
def _filters(vqt: Vqt) -> Array:
    """Build each band's centred wavelet, as `(samples, 2 * bands)` real and imaginary parts."""
    hz = vqt.min_hz * 2 ** (np.arange(vqt.bands) / vqt.bands_per_octave)
    two_bands = 2 ** (2 / vqt.bands_per_octave)
    quality = (two_bands + 1) / (two_bands - 1)
    lengths = quality * vqt.sample_rate / (hz + _ERB_OFFSET_HZ)
    middle = int(lengths[0] / 2) + 2
    filters = np.zeros((2 * middle, vqt.bands), np.complex64)
    for band, (centre, length) in enumerate(zip(hz, lengths, strict=True)):
        time = np.arange(-length // 2, length // 2).astype(int)
        taper = hann(len(time))
        wave = np.exp(2j * np.pi * centre / vqt.sample_rate * time)
        filters[middle + time, band] = wave * taper / taper.sum() * np.sqrt(length)
    return filters.view(np.float32)
