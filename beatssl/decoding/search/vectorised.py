"""The forward pass of the Viterbi decoder in plain numpy.

It gives exactly what `forward.forward` gives. It is slower, but has nothing to compile or load.
"""

import numpy as np

from beatssl.common.units import Array
from beatssl.decoding.search.guide import OFF_LEVEL


def forward(
    gains: Array,
    rows: Array,
    intervals: Array,
    widths: Array,
    log_change: Array,
    reach: Array,
    bonus: Array,
    band: Array,
    came_from: Array,
) -> Array:
    """Fill `came_from` and return the ring, a block as long as the shortest beat at a time."""
    beats, tempi, frames = came_from.shape
    shortest, longest, widest = int(intervals.min()), int(intervals.max()), int(widths.max())
    slots = 1 << longest.bit_length()
    ring = np.zeros((beats, tempi, slots))
    beat, tempo = np.arange(beats)[:, None, None], np.arange(tempi)[:, None]

    # earned[width, beat, longest + start]: the gain of the first `width` frames of a beat
    padded = np.pad(gains[rows], ((0, 0), (longest, widest)))
    earned = np.zeros((widest + 1, beats, longest + frames))
    for width in range(widest):
        earned[width + 1] = earned[width] + padded[:, width : width + longest + frames]

    under_way = np.arange(-longest, 0)
    ring[:, :, under_way % slots] = earned[widths[:, :, None], beat, longest + under_way]
    change_into = np.ascontiguousarray(log_change.T)[:, None, :]
    before = np.roll(intervals, 1, axis=0)[:, None]
    for first in range(0, frames, shortest):
        starts = np.arange(first, min(first + shortest, frames))
        ended = ring[beat - 1, tempo.T, (starts[:, None] - before) % slots]
        scores = ended[:, None] + change_into  # (beats, target, start, source)
        origin = scores.argmax(axis=-1)
        best = np.take_along_axis(scores, origin[..., None], -1)[..., 0]
        ring[:, :, starts % slots] = best + earned[widths[:, :, None], beat, longest + starts]
        came_from[:, :, starts] = origin
        if bonus.shape[1]:
            cost = OFF_LEVEL * ((tempo < band[0, starts]) | (tempo >= band[1, starts]))
            ring[:, :, starts % slots] += bonus[rows[:, None], starts][:, None] - cost
    return ring
