"""Frame-wise targets from event frames."""

from collections.abc import Sequence

import numpy as np

from beatssl.units import Array


def widened(frames: Array, length: int, neighbours: Sequence[float] = (0.5, 0.25)) -> Array:
    """`(length,)` targets: 1 on `frames`, `neighbours[0]` next to them, and so on outwards."""
    targets = np.zeros(length, np.float32)
    for distance, value in enumerate((1.0, *neighbours)):
        near = np.concatenate([frames - distance, frames + distance])
        near = near[(near >= 0) & (near < length)]
        targets[near] = np.maximum(targets[near], value)
    return targets
