"""Blocks of any channel count and rate, turned into mono or stereo at one rate."""

from collections.abc import Iterable, Iterator
from typing import Literal

import numpy as np
import soxr

from beatssl.audio.timecode import is_timecode
from beatssl.common.units import Samples

Channels = Literal[1, 2]
Block = tuple[Samples, float]
"""Audio of shape `(channels, n)` and its rate in Hz."""

BLOCK_FRAMES = 1 << 16
"""Samples a channel in one block. Every source uses it, so all are mixed down alike."""

LOUDEST = 2.0**32
"""Float files are sometimes scaled like 32-bit integers. Anything above that is not sound."""

_CANCELLED = 0.01
"""A mix that keeps under this share of its loudest channel's energy (-20 dB) has cancelled."""

_FADE_FRAMES = 1024


class _MonoMixer:
    """Mixes blocks to the mean of their channels, but for any that hold timecode.

    While that mean cancels out, the loudest channel is used alone.
    """

    def __init__(self) -> None:
        self._used: list[int] = []

    def __call__(self, block: Samples, rate: float) -> Samples:
        if len(block) == 1:
            return block[0]
        used = [index for index, channel in enumerate(block) if not is_timecode(channel, rate)]
        used = used or list(range(len(block)))
        mix, energies = _mean(block, used), np.array([_energy(block[index]) for index in used])
        if (
            _energy(mix) < _CANCELLED * energies.max() * min(1, 4 / len(used)) ** 2
        ):  # silent ones only dilute
            # Of two that are about as loud it is the first, or the sign would keep changing.
            used = [used[(energies > energies.max() / 2).argmax()]]
            mix = _mean(block, used)
        if self._used not in ([], used) and max(self._used) < len(block):
            n = min(_FADE_FRAMES, len(mix))
            previous = _mean(block[:, :n], self._used)
            mix[:n] += (previous - mix[:n]) * np.linspace(1, 0, n, dtype=np.float32)
        self._used = used
        return mix


def _mean(block: Samples, channels: list[int]) -> Samples:
    # Adding rows is about ten times faster than `mean` over interleaved channels.
    first, *others = channels
    total = block[first] + block[others[0]] if others else block[first].copy()
    for index in others[1:]:
        total += block[index]
    total *= 1 / len(channels)
    return total


def _energy(samples: Samples) -> float:
    sparse = samples[::7]
    return float(np.einsum("i,i", sparse, sparse))


def _to_stereo(block: Samples) -> Samples:
    """Mix a block to `(n, 2)`.

    Channels after the first two go to both sides, which keeps the mean.
    """
    if len(block) == 1:
        return np.repeat(block.T, 2, axis=1)
    if len(block) == 2:
        return block.T
    return ((2 * block[:2] + block[2:].sum(axis=0)) / len(block)).T


def _resampled(blocks: Iterable[Block], target_rate: int, channels: Channels) -> Iterator[Samples]:
    to_mono = _MonoMixer()
    nothing = np.empty((0,) if channels == 1 else (0, 2), np.float32)
    resampler, current_rate = None, float(target_rate)
    for block, rate in blocks:
        if rate != current_rate:  # also in mid-file, where recordings were joined end to end
            if resampler is not None:
                yield resampler.resample_chunk(nothing, last=True)
            same = rate == target_rate
            resampler = None if same else soxr.ResampleStream(rate, target_rate, channels)
            current_rate = rate
        mixed = np.ascontiguousarray(to_mono(block, rate) if channels == 1 else _to_stereo(block))
        yield mixed if resampler is None else resampler.resample_chunk(mixed)
    if resampler is not None:
        yield resampler.resample_chunk(nothing, last=True)


def shape(blocks: Iterable[Block], target_rate: int, channels: Channels) -> Iterator[Samples]:
    """Mix and resample blocks to `target_rate` Hz, with no delay and no seams.

    Each is `(n,)` or `(2, n)`, and none is empty.
    """
    if channels not in (1, 2):
        raise ValueError(f"channels must be 1 or 2, not {channels!r}")
    require_rate(target_rate)
    resampled = _resampled(blocks, target_rate, channels)
    return (np.ascontiguousarray(block.T) for block in resampled if len(block))


def gather(blocks: Iterable[Samples], channels: Channels) -> Samples:
    """Join the output of `shape` as one array."""
    nothing = np.empty((0,) if channels == 1 else (2, 0), np.float32)
    return np.concatenate([nothing, *blocks], axis=-1)


def require_rate(rate: object) -> None:
    """Raise `ValueError` unless `rate` is a usable number of samples a second."""
    if not (isinstance(rate, int | float | np.integer | np.floating) and 100 <= rate <= 1e7):
        raise ValueError(f"a sample rate must be a number of Hz from 100 to 1e7, not {rate!r}")
