"""Measures in a spectrogram what tells music from speech and noise, and one click from another."""

from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from beatssl.common.units import Array, Seconds
from beatssl.decoding.outline import Outline

_CHUNK = 2048  # blocks
_BLOCK: Seconds = 0.1
_RANGE = 1e-4  # of power: bands further below the loudest do not count
_TINY = 1e-20
_NEIGHBOURS = 5  # bands against whose mean a partial stands out
_STEEPEST_DB = 6.0  # or the edge of a narrow-band recording would outweigh all partials
_FLAT = 80.0  # squared dB over all bands, under which a spectrum has no partials to speak of
_HELD, _GONE = 2, (15, 25)  # blocks after which a note still sounds, and is over
_MOST_WAVERING_DB = 20.0
_WINDOW, _HOP = 6.0, 1.0  # seconds in which a pulse is looked for, and between such windows
_PERIODS = (0.25, 2.0)  # seconds
_FAINT_DB = 0.5  # a level that wavers by less has no pulse, however regular


class Texture(NamedTuple):
    """Describes the sound of each frame. Each field but the last is `(frames,)`."""

    held: Array
    """Up to 1: how alike the partials are 0.2 s away. Those of speech glide, and noise has none."""
    lasting: Array
    """From 0 to 1: how alike they are about 2 s away. Those of a drone never give way to others."""
    wavering: Array
    """By how many dB the loudness differs 0.2 s away, as it does between syllables."""
    pulse: Array
    """From 0 to 1: how exactly the onsets of the surrounding seconds repeat."""
    loudness: Array
    """In dB."""
    brightness: Array
    """The centre of the power, from 0 at the lowest band to 1 at the highest."""
    outline: Outline


class PackedTexture(NamedTuple):
    """Holds a `Texture` compactly, to be kept for many tracks or sent to workers."""

    slow: Array
    """The fields up to `pulse`, for every `step`th frame."""
    fast: Array
    step: int
    outline: Outline

    @classmethod
    def of(cls, texture: Texture, fps: float) -> Self:
        fields, step = np.array(texture[:-1], np.float16), _block_size(fps)
        return cls(fields[:-2, ::step].copy(), fields[-2:].copy(), step, texture.outline)

    def unpacked(self) -> Texture:
        slow = self.slow.repeat(self.step, axis=1)[:, : self.fast.shape[1]]
        return Texture._make((*np.concatenate([slow, self.fast], dtype=np.float32), self.outline))


def _block_size(fps: float) -> int:
    return max(round(_BLOCK * fps), 1)


def measure_texture(level: Array, fps: float) -> Texture:
    """Measure a `(frames, bands)` or `(frames, stems, bands)` dB spectrogram that is not empty."""
    size, bands = _block_size(fps), level.shape[-1]
    step, margin = _CHUNK * size, max(_GONE) * size
    heights = np.linspace(0, 1, bands, dtype=np.float32)
    parts = []
    for start in range(0, len(level), step):
        first = max(start - margin, 0)
        power = np.exp(level[first : start + step + margin] * np.float32(np.log(10) / 10))
        power = power.reshape(len(power), -1, bands).sum(axis=1)
        power += _TINY
        total = power.sum(axis=1)
        measures = (
            *_over_blocks(power, size),
            _flux(power),
            _decibels(total),
            power @ heights / total,
        )
        parts.append(np.array(measures, np.float32)[:, start - first :][:, :step])
    held, lasting, wavering, flux, loudness, brightness = np.concatenate(parts, axis=1)
    pulse, outline = _pulse(flux, fps), Outline.of(level, fps)
    return Texture(held, lasting, wavering, pulse, loudness, brightness, outline)


def _decibels(power: Array) -> Array:
    return 10 * np.log10(power)


def _floored(power: Array, loudest: Array) -> Array:
    return _decibels(np.maximum(power, _RANGE * loudest))


def _over_blocks(power: Array, size: int) -> Array:
    """Return `held`, `lasting` and `wavering` for each frame, from blocks of `size` frames."""
    blocks = np.add.reduceat(power, np.arange(0, len(power), size))
    level = _floored(blocks, blocks.max(axis=1, keepdims=True))
    padded = np.pad(level, ((0, 0), (_NEIGHBOURS // 2,) * 2), mode="edge")
    partials = (
        level - sum(padded[:, n:][:, : level.shape[1]] for n in range(_NEIGHBOURS)) / _NEIGHBOURS
    )
    partials = partials.clip(-_STEEPEST_DB, _STEEPEST_DB)
    partials /= np.sqrt(np.vecdot(partials, partials) + _FLAT)[:, None]

    def likeness(lag: int) -> Array:
        """Compare each block with the one `lag` before it and the one `lag` after it."""
        both = np.zeros((2, len(partials)), np.float32)
        both[0, lag:] = both[1, :-lag] = np.vecdot(partials[lag:], partials[:-lag])
        return both

    lags = [min(lag, max(len(blocks) // 2, 1)) for lag in _GONE]
    lasting = np.mean([likeness(lag).max(axis=0) for lag in lags], axis=0).clip(0)
    total, wavering = _decibels(blocks.sum(axis=1)), np.zeros(len(blocks))
    wavering[_HELD:] = np.abs(total[_HELD:] - total[:-_HELD]).clip(max=_MOST_WAVERING_DB)
    measures = likeness(_HELD).mean(axis=0), lasting, wavering
    return np.repeat(measures, size, axis=1)[:, : len(power)]


def _flux(power: Array) -> Array:
    """Return the mean rise of the bands in dB over two frames."""
    loudest = power.max(axis=1, keepdims=True)[2:]
    rise = _floored(power[2:], loudest) - _floored(power[:-2], loudest)
    return np.append(np.zeros(min(len(power), 2)), rise.clip(0).mean(axis=1))


def _pulse(flux: Array, fps: float) -> Array:
    """Return the highest autocorrelation of the flux around each frame."""
    hop, reach = max(round(_HOP * fps), 1), round(_WINDOW / _HOP)
    size = reach * hop
    windows = sliding_window_view(
        np.pad(flux, size // 2, mode="mean", stat_length=size // 2), size
    )[::hop]
    shortest, longest = (round(seconds * fps) for seconds in _PERIODS)
    spectra = np.fft.rfft(windows - windows.mean(axis=1, keepdims=True), size + longest)
    sums = np.fft.irfft(np.abs(spectra) ** 2, size + longest)
    best = sums[:, shortest:longest].max(axis=1, initial=0) / (sums[:, 0] + size * _FAINT_DB**2)
    # A frame gets the lowest of the windows that hold it, so a song lends nothing to its margins.
    lowest = sliding_window_view(np.pad(best, reach // 2, mode="edge"), reach).min(axis=1)
    return lowest.take(np.arange(len(flux)) // hop + 1, mode="clip")
