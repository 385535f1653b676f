"""The beats of one track."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from beatssl.common.units import Array, Seconds, Times

_GAP_IN_BEATS = 3.5
_SHORTEST_GAP: Seconds = 2.0
_SLOWEST_BEAT: Seconds = 2.0
_LONE_BEAT: Seconds = 0.2  # stands for the interval, where there is only one beat
_LONGEST_INTRO = 0.25  # of the track


@dataclass(frozen=True, eq=False)
class Annotation:
    """Beat times and, where known, each beat's position in its bar (1 is the downbeat)."""

    times: Times
    positions: Array | None = None

    @property
    def downbeats(self) -> Times | None:
        return None if self.positions is None else self.times[self.positions == 1]

    def passages(self, duration: Seconds) -> Array:
        """Find the annotated passages of audio of this length, as `(passages, 2)` starts and ends.

        A stretch without beats is unknown if it lasts over 3.5 usual beats and over 2 s. The
        passages beside it end half a beat into it. The exception is an intro that has no beats: a
        stretch at the start, of at most a quarter of the track, when all the rest is annotated.
        An annotation with no beats at all says that the whole track has none.

        >>> Annotation(np.arange(5, 30, 0.5)).passages(30).tolist()
        [[0.0, 30.0]]
        >>> Annotation(np.arange(5, 12, 0.5)).passages(30).tolist()
        [[4.75, 11.75]]
        """
        if not len(times := self.times):
            return np.array([[0.0, duration]])
        usual = float(np.median(np.diff(times))) if len(times) > 1 else _LONE_BEAT
        beat, edges = min(usual, _SLOWEST_BEAT), np.concatenate([[0.0], times, [duration]])
        unknown = np.flatnonzero(np.diff(edges) > max(_GAP_IN_BEATS * beat, _SHORTEST_GAP))
        if unknown.tolist() == [0] and times[0] <= _LONGEST_INTRO * duration:
            unknown = unknown[:0]
        starts = np.concatenate([[0.0], edges[unknown + 1] - beat / 2])
        ends = np.concatenate([edges[unknown] + beat / 2, [max(duration, times[-1])]])
        holds_beats = times.searchsorted(starts) < times.searchsorted(ends, "right")
        return np.column_stack([starts, ends])[holds_beats]

    def covers(self, times: Times, duration: Seconds) -> Array:
        """Say for each of `times` whether it lies in one of the `passages`."""
        starts, ends = self.passages(duration).T
        return starts.searchsorted(times, "right") > ends.searchsorted(times)

    def annotated_seconds(self, duration: Seconds) -> Seconds:
        """Add up the lengths of the `passages`."""
        return float(np.diff(self.passages(duration).clip(max=duration)).sum())

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Annotation) or not np.array_equal(self.times, other.times):
            return False
        if self.positions is None or other.positions is None:
            return self.positions is other.positions
        return np.array_equal(self.positions, other.positions)

    def __hash__(self) -> int:
        return hash(tuple(self.times))


class Mark(NamedTuple):
    """A beat as a file states it, before any check. `source` is `file: line N`."""

    source: str
    time: Seconds
    labels: list[str]
    """The fields that might hold its position."""
    is_counted: bool = False
    """Whether its position is not the file's own, but counted from other beats'."""
