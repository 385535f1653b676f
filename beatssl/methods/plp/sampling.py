"""Anchors, positives and negatives among the pulse peaks (section 3.1.2 of the paper)."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from beatssl.common.settings import Settings
from beatssl.common.units import Array, Seconds

UNUSED = -1
_MAX_PEAKS_A_SECOND = 5.5  # the pulse stays under 300 BPM; a tenth more is for rounding


def _choose(allowed: Array, count: int, rng: np.random.Generator) -> Array:
    """Draw `count` true columns from each row of a boolean matrix, with replacement."""
    columns = np.argsort(~allowed, axis=1, kind="stable")
    picks = rng.random((len(allowed), count)) * allowed.sum(axis=1, keepdims=True)
    return np.take_along_axis(columns, picks.astype(np.intp), axis=1)


class Sampling(Settings):
    groupings: tuple[Annotated[int, Field(ge=2, le=100)], ...] = Field(
        default=(4,), min_length=1, max_length=100
    )
    """A positive is a multiple of this many peaks away. Of several, each crop keeps its best."""
    anchor_share: float = Field(default=0.8, gt=0, le=1)
    hard_negatives: int = Field(default=5, gt=0, le=1000)
    easy_negatives: int = Field(default=5, ge=0, le=1000)
    safety_frames: int = Field(default=1, ge=0, le=1000)
    """Easy negatives are further than this from every peak."""

    def slots(self, seconds: Seconds) -> int:
        """Count the anchors that this much unstretched audio can have at most."""
        return math.ceil(self.anchor_share * _MAX_PEAKS_A_SECOND * seconds) + 1

    def draw(self, peaks: Array, length: int, slots: int, rng: np.random.Generator) -> Array:
        """Draw the frames to contrast, as an array `(groupings, slots, 2 + negatives)`.

        A row is an anchor, its positive, and its hard and then its easy negatives. Rows past the
        last anchor, and those of anchors that have no positive, are `UNUSED`.
        """
        width = 2 + self.hard_negatives + self.easy_negatives
        frames = np.full((len(self.groupings), slots, width), UNUSED, np.int32)
        near_peak = peaks[:, None] + np.arange(-self.safety_frames, self.safety_frames + 1)
        free = np.ones(length, bool)
        free[near_peak[(near_peak >= 0) & (near_peak < length)]] = False
        off_peak = np.flatnonzero(free)
        if not len(peaks) or not len(off_peak):
            return frames
        count = min(round(self.anchor_share * len(peaks)), slots)
        anchors = rng.permutation(len(peaks))[:count]
        easy = rng.choice(off_peak, (count, self.easy_negatives))
        distance = anchors[:, None] - np.arange(len(peaks))
        for rows, grouping in zip(frames, self.groupings, strict=True):
            in_phase = distance % grouping == 0
            candidates = in_phase & (distance != 0)
            positive = _choose(candidates, 1, rng)
            hard = _choose(~in_phase, self.hard_negatives, rng)
            chosen = peaks[np.hstack([anchors[:, None], positive, hard])]
            usable = candidates.any(axis=1)
            rows[: usable.sum()] = np.hstack([chosen, easy])[usable]
        return frames
