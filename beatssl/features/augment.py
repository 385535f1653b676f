"""Random changes to a dB spectrogram that keep its rhythm labels valid."""

from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field, model_validator

from beatssl.audio.stretch import TimeMap
from beatssl.common.settings import Settings
from beatssl.common.units import Array
from beatssl.features.spectrum import SILENCE_DB, decibels

_MAX_RATE_CHANGES = 4
_MAX_TIME_MASKS = 3
_EQ_POINTS = 6
_MASK_DB = 40.0
_HIT_FRAMES = (2, 5)  # of the longest sound that softening takes for a drum hit
_DECAY_FRAMES = (20, 150)  # in which reverberation falls by 60 dB
_WET_DB = (-10.0, 5.0)
_SWELL_POINTS, _SWELL_DB = 8, 6.0


def _softened(level: Array, rng: np.random.Generator) -> Array:
    """Turn down short sounds with a running median, which leaves held notes where they start."""
    reach = int(rng.integers(_HIT_FRAMES[0], _HIT_FRAMES[1] + 1))
    padded = level.take(np.arange(-reach, len(level) + reach), axis=0, mode="clip")
    median = np.sort(sliding_window_view(padded, 2 * reach + 1, axis=0))[..., reach]
    return level - rng.uniform(0.6, 1) * np.maximum(level - median, 0)


def _reverberant(level: Array, rng: np.random.Generator) -> Array:
    from scipy.signal import lfilter

    kept, power = 1e-6 ** (1 / rng.uniform(*_DECAY_FRAMES)), 10 ** (level.astype(np.float32) / 10)
    tail = lfilter([0, 1 - kept], [1, -kept], power, axis=0)
    return decibels((power + 10 ** (rng.uniform(*_WET_DB) / 10) * tail).astype(np.float32))


def _swelling(level: Array, rng: np.random.Generator) -> Array:
    points = rng.uniform(-_SWELL_DB, _SWELL_DB, _SWELL_POINTS)
    gain = np.interp(np.linspace(0, _SWELL_POINTS - 1, len(level)), range(_SWELL_POINTS), points)
    return (level.T + gain.astype(np.float32)).T


class Augment(Settings):
    """Stretches a spectrogram in time, then changes its dynamics, room, pitch and balance."""

    min_rate: float = Field(default=0.8, ge=0.25, le=4)
    max_rate: float = Field(default=1.2, ge=0.25, le=4)
    varying: float = Field(default=0.5, ge=0, le=1)
    """Share of examples whose rate changes at random instants."""
    shift_bands: int = Field(default=0, ge=0, le=10_000)
    eq_db: float = Field(default=0.0, ge=0, le=100)
    mask_bands: int = Field(default=0, ge=0, le=10_000)
    mask_frames: int = Field(default=0, ge=0, le=10_000)
    """Up to three stretches, each at most this long, are blurred to their mean."""
    contrast: float = Field(default=0.0, ge=0, lt=1)
    """Levels are drawn together or apart by up to this share, as a compressor or expander would."""
    soften: float = Field(default=0.0, ge=0, le=1)
    """Share of examples whose drum hits and other short sounds are turned down."""
    reverb: float = Field(default=0.0, ge=0, le=1)
    """Share of examples that get the reverberation of a room or hall."""
    swell: float = Field(default=0.0, ge=0, le=1)
    """Share of examples whose level slowly rises and falls."""

    @model_validator(mode="after")
    def _check_rates(self) -> Self:
        if self.min_rate > self.max_rate:
            raise ValueError("min_rate is above max_rate")
        return self

    def time_map(self, length: int, available: int, rng: np.random.Generator) -> TimeMap:
        """Draw a stretched crop of at most `length` frames, out of `available`."""
        changes = rng.integers(1, _MAX_RATE_CHANGES + 1) if rng.random() < self.varying else 0
        rates = rng.uniform(self.min_rate, self.max_rate, changes + 1)
        instants = np.sort(rng.integers(0, length, changes))
        return TimeMap.at_rates(rates[instants.searchsorted(np.arange(length))], available, rng)

    def colour(self, level: Array, rng: np.random.Generator) -> Array:
        """Give `(frames, ..., bands)` dB another timbre. `level` may be changed in place."""
        shares = {_softened: self.soften, _reverberant: self.reverb, _swelling: self.swell}
        for change, share in shares.items():
            if share and rng.random() < share:
                level = change(level, rng)
        bands = np.arange(level.shape[-1])
        if self.shift_bands:
            shift = rng.integers(-self.shift_bands, self.shift_bands + 1)
            level = level.take(bands - shift, axis=-1, mode="clip")
        gain = np.zeros(len(bands), np.float32)
        if self.eq_db:
            points = rng.uniform(-self.eq_db, self.eq_db, _EQ_POINTS)
            gain += np.interp(bands, np.linspace(0, bands[-1], _EQ_POINTS), points)
        if self.mask_bands:
            width = rng.integers(min(self.mask_bands, len(bands)) + 1)
            low = rng.integers(len(bands) - width + 1)
            gain[low : low + width] -= _MASK_DB
        level += gain
        if self.contrast:
            loudest = level.max()
            level = loudest + (level - loudest) * (1 + rng.uniform(-self.contrast, self.contrast))
        for _ in range(rng.integers(_MAX_TIME_MASKS + 1) if self.mask_frames else 0):
            stretch = level[rng.integers(len(level)) :][: rng.integers(self.mask_frames) + 1]
            stretch[:] = stretch.mean(axis=0)
        return level

    def crop(self, features: Array, length: int, rng: np.random.Generator) -> tuple[Array, TimeMap]:
        """Draw an augmented crop of `length` frames, padded with silence, and its time map."""
        time_map = self.time_map(length, len(features), rng)
        return pad_silence(self.colour(time_map.frames(features), rng), length), time_map


def pad_silence(level: Array, length: int) -> Array:
    if len(level) == length:
        return level
    silence = np.full((length - len(level), *level.shape[1:]), SILENCE_DB, level.dtype)
    return np.concatenate([level, silence])
