"""The room, the equaliser and the mix."""

import numpy as np
from numpy.random import Generator
from scipy import fft

from beatssl.common.units import Samples

_ROOM_SECONDS = 0.5


def _response(rng: Generator, sample_rate: int) -> Samples:
    """An impulse response: the direct sound through a random equaliser, and a decaying tail."""
    size = int(_ROOM_SECONDS * sample_rate)
    time = np.arange(size) / sample_rate
    tail = rng.spawn(1)[0].standard_normal(size) * np.exp(-time / rng.uniform(0.03, 0.13))
    tail[time < rng.uniform(0.008, 0.03)] = 0
    tail *= rng.uniform(0.1, 0.6) / np.linalg.norm(tail)
    # The equaliser has zero phase, so the direct sound waits 1 ms to leave room for its ringing.
    tail[sample_rate // 1000] = 1
    octaves = np.log2(fft.rfftfreq(size, 1 / sample_rate) + 1)
    decibels = np.interp(octaves, np.log2([80, 400, 1500, 4000, 8000]), rng.normal(0, 3, 5))
    return fft.irfft(fft.rfft(tail) * 10 ** (decibels / 20), size).astype(np.float32)


def _convolve(track: Samples, response: Samples) -> Samples:
    """Overlap-add, cut to the track's length. Importing `scipy.signal` would take a second."""
    size = fft.next_fast_len(4 * len(response), real=True)
    hop = size - len(response)
    pieces = np.pad(track, (0, -len(track) % hop)).reshape(-1, hop)
    wet = fft.irfft(fft.rfft(pieces, size) * fft.rfft(response, size), size)
    wet[1:, : size - hop] += wet[:-1, hop:]
    return wet[:, :hop].ravel()[: len(track)]


def _rms(track: Samples) -> float:
    return float(np.sqrt(np.square(track).mean())) + 1e-9


def mix(
    rng: Generator, drums: Samples, other: Samples, sample_rate: int
) -> tuple[Samples, Samples]:
    """The two stems, balanced so that neither they nor their sum clip. Hiss goes to `other`."""
    other = _convolve(other, _response(rng, sample_rate))
    if drums.any():
        drums = _convolve(drums, _response(rng, sample_rate))
        drums *= 10 ** (rng.uniform(-14, 1) / 20) * _rms(other) / _rms(drums)
    hiss = rng.spawn(1)[0].random(len(other), np.float32) - 0.5
    other += hiss * (_rms(other) * 10 ** (rng.uniform(-45, -22) / 20))
    peak = max(float(np.abs(stem).max()) for stem in (drums, other, drums + other))
    gain = rng.uniform(0.4, 0.95) / max(peak, 1e-6)
    return drums * gain, other * gain
