"""The forward pass of the Viterbi decoder, laid out for vector instructions.

No beat is shorter than the fastest tempo, so the beats that start within that many frames do not
depend on each other. They are scored together as a block, with one lane for each frame and beat
of the bar. Indices in inner loops are unsigned, which skips numba's check for negative ones.
"""

import numpy as np

from beatssl.common.compiled import compiled
from beatssl.common.units import Array
from beatssl.decoding.search.guide import OFF_LEVEL

_MOST_LANES = 64  # so that a block stays in the first-level cache
_LANE_STEP = 16  # lanes are padded to a multiple of this, so no scalar remainder is left
_GROUP = 4  # tempi compared in one pass over the lanes


@compiled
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
    """Fill `came_from[beat, tempo, frame]` with the tempo before a beat that starts there.

    `intervals` and `widths` are `(beats, tempi)`. `bonus` and `band` are those of a `Guide`, with
    the band as rows of the state space, or else they have no frames.

    Returns the ring: `[beat, tempo, start % slots]` is the best score up to the end of that beat.
    """
    beats, tempi, frames = came_from.shape
    slots, longest = 1, intervals.max()
    while slots <= longest:
        slots *= 2
    mask = np.uint64(slots - 1)
    ring = np.zeros((beats, tempi, slots))

    block = max(min(intervals.min(), _MOST_LANES // beats), 1)
    lanes = -(-beats * block // _LANE_STEP) * _LANE_STEP
    ended = np.zeros((tempi + _GROUP, lanes))
    earned = np.zeros((widths.max() + 1, lanes))
    best, origin = np.zeros(lanes), np.zeros(lanes, np.int64)
    change_into = np.full((tempi, tempi + _GROUP), -np.inf)
    for target in range(tempi):
        for source in range(tempi):
            change_into[target, source] = log_change[source, target]

    for first in range(-(longest // block + 1) * block, frames, block):
        count = np.uint64(min(block, frames - first))
        _sum_gains(gains, rows, first, block, earned)
        for beat in range(beats):
            before, lane = (beat + beats - 1) % beats, np.uint64(beat * block)
            for source in range(tempi):
                slot = np.uint64((first - intervals[before, source]) & (slots - 1))
                for step in range(count):
                    ended[source, lane + step] = ring[before, source, (slot + step) & mask]

        slot = np.uint64(first & (slots - 1))
        for target in range(tempi):
            if first >= 0:  # a beat already under way at frame 0 has no history to pay for
                _best_sources(ended, change_into, reach, target, best, origin)
            for beat in range(beats):
                lane, width = np.uint64(beat * block), widths[beat, target]
                for step in range(count):
                    score = best[lane + step] + earned[width, lane + step]
                    ring[beat, target, (slot + step) & mask] = score
                if first >= 0:
                    for step in range(count):
                        came_from[beat, target, np.uint64(first) + step] = origin[lane + step]
        if bonus.shape[1] and first >= 0:
            _add_guide(bonus, band, rows, first, min(first + block, frames), ring)
    return ring


@compiled
def _add_guide(bonus: Array, band: Array, rows: Array, first: int, stop: int, ring: Array) -> None:
    """Add what a guide makes of the beats that start in the frames from `first` to `stop`."""
    beats, tempi, slots = ring.shape
    for beat in range(beats):
        for tempo in range(tempi):
            for frame in range(first, stop):
                cost = 0.0 if band[0, frame] <= tempo < band[1, frame] else OFF_LEVEL
                ring[beat, tempo, frame & (slots - 1)] += bonus[rows[beat], frame] - cost


@compiled
def _sum_gains(gains: Array, rows: Array, first: int, block: int, earned: Array) -> None:
    """Fill `earned[width, lane]` with the gain of the first `width` frames of the lane's beat."""
    for width in range(1, len(earned)):
        for beat in range(len(rows)):
            for step in range(block):
                frame, lane = first + step + width - 1, beat * block + step
                gain = gains[rows[beat], frame] if 0 <= frame < gains.shape[1] else 0.0
                earned[width, lane] = earned[width - 1, lane] + gain


@compiled
def _best_sources(
    ended: Array, change_into: Array, reach: Array, target: int, best: Array, origin: Array
) -> None:
    """Fill in each lane's `best` score on changing to tempo `target`, and its first `origin`."""
    for lane in range(len(best)):
        best[lane] = -np.inf
    for group in range(reach[target, 0], reach[target, 1], _GROUP):
        costs = (
            change_into[target, group],
            change_into[target, group + 1],
            change_into[target, group + 2],
            change_into[target, group + 3],
        )
        for lane in range(len(best)):
            held, held_origin = best[lane], origin[lane]
            for member in range(_GROUP):
                score = ended[np.uint64(group + member), lane] + costs[member]
                held_origin = group + member if score > held else held_origin
                held = score if score > held else held
            best[lane], origin[lane] = held, held_origin
