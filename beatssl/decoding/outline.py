"""A small copy of a spectrogram, which decoding can keep for many tracks."""

from typing import NamedTuple, Self

import numpy as np

from beatssl.common.units import Array, Seconds

_BLOCK: Seconds = 0.04
_CHUNK = 4096  # blocks
_OFFSET_DB = 128
_RANGE_DB = 25  # bands further below the track's mean level do not count


class Outline(NamedTuple):
    """Holds a spectrogram in an eighth of its size: a byte for each band in each block of time."""

    level: Array
    blocks_a_second: float

    @classmethod
    def of(cls, level: Array, fps: float) -> Self:
        """Reduce a `(frames, bands)` or `(frames, stems, bands)` dB spectrogram, if not empty."""
        size, parts = max(round(_BLOCK * fps), 1), []
        for start in range(0, len(level), _CHUNK * size):
            part = level[start : start + _CHUNK * size]
            part = part.reshape(len(part), -1, level.shape[-1]).max(axis=1).astype(np.float32)
            means = span_means(part, np.append(np.arange(0, len(part), size), len(part)))
            parts.append(np.rint(means + _OFFSET_DB).clip(0, 255).astype(np.uint8))
        blocks = np.concatenate(parts)
        return cls(np.maximum(blocks, int(max(blocks.mean() - _RANGE_DB, 0))), fps / size)


def span_means(rows: Array, edges: Array) -> Array:
    """Average the rows from each edge to the next. An empty span gets the row at its edge."""
    sums = np.add.reduceat(rows[: max(edges[-1], edges[-2] + 1)], edges[:-1], dtype=np.float32)
    return sums / np.diff(edges).clip(1)[:, None].astype(np.float32)
