"""Frame-wise targets from event frames."""

from collections.abc import Iterable

import numpy as np

from beatssl.audio.stretch import TimeMap
from beatssl.common.units import Array


def widened(frames: Array, length: int, neighbours: Iterable[float] = (0.5, 0.25)) -> Array:
    """`(length,)` targets: 1 on `frames`, `neighbours[0]` next to them, and so on outwards."""
    targets = np.zeros(length, np.float32)
    for distance, value in enumerate((1.0, *neighbours)):
        near = np.concatenate([frames - distance, frames + distance])
        near = near[(near >= 0) & (near < length)]
        targets[near] = np.maximum(targets[near], value)
    return targets


def crop_targets(
    frames: Array,
    time_map: TimeMap,
    length: int,
    neighbours: Iterable[float] = (0.5, 0.25),
    heights: Array | None = None,
) -> Array:
    """Give a crop's `(length,)` targets for events at the source's `frames`, with their heights."""
    targets = widened(time_map.events(frames), length, neighbours)
    if heights is not None and len(frames):
        nearest = np.searchsorted((frames[:-1] + frames[1:]) / 2, time_map.source)
        targets[: len(time_map)] *= heights[nearest]
    return targets


def target_heights(strengths: Array, full_strength: float) -> Array:
    """Give the targets of self-labelled events: 1 from `full_strength` on, and less below it.

    Where a model doubts between a tempo and its double, the decoder takes the double. Taught as
    certain, that error would grow.
    """
    return np.minimum((strengths + 1e-9) / (full_strength + 1e-9), 1)


def bell(sigma: float) -> Array:
    """The neighbours that blur a target by a Gaussian of `sigma` frames, its peak kept at 1."""
    return np.exp(-0.5 * (np.arange(1, 4 * sigma + 1) / sigma) ** 2)


def tempo_target(bpm: float, classes: int) -> Array:
    """`(classes,)` probabilities around `bpm`, spread by half the 4 % that counts as right."""
    distance = np.log(np.maximum(np.arange(classes), 1) / min(bpm, classes - 1)) / 0.02
    weights = np.exp(-0.5 * (distance**2 - (distance**2).min()))
    return (weights / weights.sum()).astype(np.float32)
