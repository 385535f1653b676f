"""Beat activations like those a network gives."""

import numpy as np


def performance(seed, fps, seconds=15.0):
    """A drifting pulse with missed beats, off-beats, a tempo jump, a quiet lead-in and noise."""
    rng = np.random.default_rng(seed)
    periods = 60 / rng.uniform(60, 190) * np.exp(rng.normal(0, 0.012, 100).cumsum())
    periods[rng.integers(10, 60) :] *= rng.uniform(0.75, 1.3)
    beats = rng.uniform(-1, 2) + periods.cumsum()
    events = np.concatenate([beats, beats[:-1] + periods[1:] / 2])
    heights = np.concatenate([rng.uniform(0.3, 0.95, 100), rng.uniform(0, 0.3, 99)])
    heights[rng.random(len(heights)) < 0.1] = 0
    distance = np.arange(int(seconds * fps))[:, None] / fps - events
    peaks = (heights * np.exp(-0.5 * (distance / rng.uniform(0.01, 0.04)) ** 2)).max(axis=1)
    noise = rng.uniform(1e-4, 0.04, len(peaks))
    return (peaks + noise).astype(np.float32 if seed % 2 else np.float64)


def metrical(seed, fps, length=4, seconds=15.0):
    """Beat and downbeat activations of a drifting pulse in bars of `length`, with errors."""
    rng = np.random.default_rng(seed)
    periods = 60 / rng.uniform(70, 170) * np.exp(rng.normal(0, 0.008, 120).cumsum())
    beats = rng.uniform(-1, 1) + periods.cumsum()
    first = np.arange(len(beats)) % length == rng.integers(length)
    heights = rng.uniform(0.3, 0.95, len(beats)) * (rng.random(len(beats)) > 0.05)
    shares = np.where(first, rng.uniform(0.4, 1.1, len(beats)), rng.uniform(0, 0.4, len(beats)))
    distance = np.arange(int(seconds * fps))[:, None] / fps - beats
    bells = heights * np.exp(-0.5 * (distance / rng.uniform(0.015, 0.04)) ** 2)
    beat = bells.max(axis=1) + rng.uniform(1e-3, 0.04, len(bells))
    downbeat = (bells * shares).max(axis=1) + rng.uniform(1e-4, 0.01, len(bells))
    return beat.astype(np.float32), np.minimum(downbeat, 1).astype(np.float32)
