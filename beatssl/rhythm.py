"""What a tracker finds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from beatssl.common.units import Array, Bpm, Seconds, Times


@dataclass(frozen=True)
class Rhythm:
    """Times are in seconds. A model gives only what it was trained for; the rest is empty."""

    beats: Times
    positions: Array | None = None
    """Each beat's place in its bar, from 1."""
    bar_lines: Times | None = None
    """From a model of downbeats alone."""
    tempo: Bpm | None = None
    """From a model of tempo alone."""
    duration: Seconds | None = None
    """Of the audio, where known."""

    @property
    def downbeats(self) -> Times:
        if self.bar_lines is not None:
            return self.bar_lines
        return self.beats[:0] if self.positions is None else self.beats[self.positions == 1]

    @property
    def beats_per_bar(self) -> int | None:
        """The commonest length of a whole bar."""
        if self.positions is None or not len(self.positions):
            return None
        bars = np.diff(np.flatnonzero(self.positions == 1))
        return int(np.bincount(bars).argmax() if len(bars) else self.positions.max())

    @property
    def bpm(self) -> Bpm | None:
        """From the mean of the intervals near the median, which is finer than a frame."""
        if len(self.beats) < 2:
            return self.tempo
        intervals = np.diff(self.beats)
        usual = np.sort(intervals)[len(intervals) // 2]
        return float(60 / intervals[np.abs(intervals - usual) <= 0.1 * usual].mean())

    def as_dict(self) -> dict[str, Any]:
        return {
            "beats": self.beats.round(3).tolist(),
            "downbeats": self.downbeats.round(3).tolist(),
            "positions": None if self.positions is None else self.positions.tolist(),
            "bpm": self.bpm and round(self.bpm, 2),
            "beats_per_bar": self.beats_per_bar,
        }
