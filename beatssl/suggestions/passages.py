"""Finds the passages of a draft that are most likely to be wrong."""

from typing import NamedTuple

import numpy as np

from beatssl.common.units import Array, Seconds
from beatssl.rhythm import Rhythm

_AROUND = 2  # beats on either side, over which strengths are averaged and a passage is widened
_FAINT = 0.45  # the strength of beats
_UNEVEN = 0.15  # the change from one interval to the next, as a log ratio
_MOST = 5


class Passage(NamedTuple):
    """Describes a stretch of a track to listen to, in seconds."""

    start: Seconds
    end: Seconds
    reason: str

    def __str__(self) -> str:
        start, end = (f"{time // 60:.0f}:{time % 60:04.1f}" for time in np.round(self[:2], 1))
        return f"{start} to {end} ({self.reason})"


def _nearby_mean(values: Array) -> Array:
    padded = np.pad(values.astype(np.float64), _AROUND, mode="edge")
    return np.convolve(padded, np.ones(2 * _AROUND + 1), "valid") / (2 * _AROUND + 1)


def _doubts(rhythm: Rhythm) -> dict[str, Array]:
    """Mark the beats that there is reason to doubt, by the reason."""
    beats, positions, doubts = rhythm.beats, rhythm.positions, {}
    if rhythm.strengths is not None:
        doubts["faint beats"] = _nearby_mean(rhythm.strengths) < _FAINT
    intervals = np.diff(beats)
    if positions is not None and rhythm.grouping:
        intervals = intervals / np.take(rhythm.grouping, positions[:-1] - 1, mode="wrap")
    doubts["a jump in tempo"] = np.pad(np.abs(np.diff(np.log(intervals))) > _UNEVEN, 1)
    if positions is not None:
        ends = np.flatnonzero(positions[1:] == 1)
        odd = ends[1:][np.diff(positions[ends]) != 0]
        doubts["a bar of another length"] = np.isin(np.arange(len(beats)), odd)
    return doubts


def doubtful_passages(rhythm: Rhythm) -> list[Passage]:
    """List up to five passages, in time order, with faint beats, jumps in tempo or odd bars."""
    if len(rhythm.beats) < 3:
        return []
    doubts, passages = _doubts(rhythm), []
    marked = _nearby_mean(np.any([*doubts.values()], axis=0)) > 0
    for first, stop in np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2):
        reason = ", ".join(name for name, beats in doubts.items() if beats[first:stop].any())
        passages.append(Passage(float(rhythm.beats[first]), float(rhythm.beats[stop - 1]), reason))
    return sorted(sorted(passages, key=lambda each: each.start - each.end)[:_MOST])
