"""The backward pass of the Viterbi decoder. It runs as it stands, or compiled."""

import numpy as np

from beatssl.common.units import Array


def backtrack(ring: Array, came_from: Array, intervals: Array) -> tuple[Array, float]:
    """Return the best path as rows of (start, tempo, beat), in time order, and its score."""
    beats, tempi, frames = came_from.shape
    mask = ring.shape[2] - 1
    score, start, tempo, beat = -np.inf, 0, 0, 0
    for last_beat in range(beats):
        for last_tempo in range(tempi):
            for last_start in range(frames - 1, frames - 1 - intervals[last_beat, last_tempo], -1):
                if ring[last_beat, last_tempo, last_start & mask] > score:
                    start, tempo, beat = last_start, last_tempo, last_beat
                    score = ring[beat, tempo, start & mask]

    steps = np.empty((frames // intervals.min() + 2, 3), np.int64)
    for step in range(len(steps) - 1, -1, -1):
        steps[step, 0], steps[step, 1], steps[step, 2] = start, tempo, beat
        if start <= 0:
            break
        tempo = int(came_from[beat, tempo, start])
        beat = (beat + beats - 1) % beats
        start -= intervals[beat, tempo]
    return steps[step:], score
