"""What a tracker finds."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from beatssl.common.units import Array, Bpm, Seconds, Times

_STEADY = 0.1  # intervals this near to the median belong to the track's tempo
_MOST_OFF_GRID = 0.1
_TEMPO_STEP = 0.01  # between the tempi that a section may have, as a log ratio
_STRAY = 0.15  # an interval that is further from its section's counts as no further
_NEW_SECTION = 0.5  # in summed log ratios: a change by 3 % pays for it after 17 beats
_SAME_TEMPO = 0.015
_PAUSE: Seconds = 8.0  # without beats, which ends a section


def usual_interval(beats: Times) -> Seconds:
    """Estimate the length of a beat, in seconds, from two or more beat times.

    It is the slope of a line through every run of steady beats, so a pause or a missed beat does
    not move it, and the error of single beats averages out.
    """
    intervals = np.diff(beats)
    median = np.sort(intervals)[len(intervals) // 2]
    run = np.append(0, np.cumsum(np.abs(intervals - median) > _STEADY * median))
    counts = np.arange(len(beats), dtype=np.float64)
    counts -= (np.bincount(run, counts) / np.bincount(run))[run]
    return float(counts @ (beats - beats[0]) / (counts @ counts))


def spelled(grouping: Sequence[int]) -> str:
    """Write the eighths in each beat of a bar as a user does: `2+2+3`."""
    return "+".join(map(str, grouping))


def even_pulse(
    beats: Times, positions: Array | None, grouping: Sequence[int] | None
) -> tuple[Times, int]:
    """Divide unequal beats into their eighths, and also say how many make the shortest beat.

    Beats without a `grouping` are an even pulse already.

    >>> even_pulse(np.array([0.0, 2.0, 5.0]), np.array([1, 2, 1]), (2, 3))
    (array([0., 1., 2., 3., 4., 5.]), 2)
    """
    if not grouping or positions is None or len(beats) < 2:
        return beats, 1
    groups = np.take(grouping, positions[:-1] - 1, mode="wrap")
    eighths = np.diff(beats) / groups
    counts = np.append(
        0, np.cumsum(np.where(eighths > 2 * np.median(eighths), 1, groups))
    )  # pauses
    return np.interp(np.arange(counts[-1] + 1), counts, beats), min(grouping)


class Section(NamedTuple):
    """Describes a stretch of one tempo, from its first beat to the next section's or its last."""

    start: Seconds
    end: Seconds
    bpm: Bpm


def find_sections(beats: Times) -> list[Section]:
    """Part beat times into stretches of one tempo. A pause of over 8 s belongs to none.

    >>> beats = np.append(np.arange(0, 20, 0.5), np.arange(20, 40, 0.4))
    >>> [(each.start, round(each.bpm)) for each in find_sections(beats)]
    [(0.0, 120), (20.0, 150)]
    """
    sections = []
    for run in np.split(beats, np.flatnonzero(np.diff(beats) > _PAUSE) + 1):
        if len(run) < 2:
            continue
        parts: list[tuple[int, int, Bpm]] = []
        for first, last in itertools.pairwise(_tempo_changes(run)):
            bpm = 60 / usual_interval(run[first : last + 1])
            if parts and abs(bpm / parts[-1][2] - 1) < _SAME_TEMPO:
                first = parts.pop()[0]
                bpm = 60 / usual_interval(run[first : last + 1])
            parts.append((first, last, bpm))
        sections += [Section(float(run[a]), float(run[b]), bpm) for a, b, bpm in parts]
    return sections


def _tempo_changes(beats: Times) -> list[int]:
    """List the first beat, those at which the tempo changes, and the last, by their indices.

    This is the best fit of a step function to the log intervals, at a fixed price for each step.
    """
    intervals = np.log(np.maximum(np.diff(beats), 1e-3))
    tempi = np.arange(intervals.min(), intervals.max() + _TEMPO_STEP, _TEMPO_STEP)
    costs, began = np.zeros(len(tempi)), np.zeros(len(tempi), np.int64)
    firsts, best = [0], 0  # for each beat, where the best section that ends on it began
    for index, interval in enumerate(intervals.tolist()):
        anew = costs > costs[best] + _NEW_SECTION
        costs[anew], began[anew] = costs[best] + _NEW_SECTION, index
        costs += np.minimum(np.abs(tempi - interval), _STRAY)
        best = int(costs.argmin())
        firsts.append(int(began[best]))
    changes = [len(intervals)]
    while changes[-1]:
        changes.append(firsts[changes[-1]])
    return changes[::-1]


@dataclass(frozen=True)
class Rhythm:
    """Holds the beats, bars and tempo of one track. A `Tracker` returns it.

    Times are in seconds from the start of the audio, and tempi in beats a minute. A model gives
    only what it was trained for; the rest is empty or `None`.

    >>> rhythm = Rhythm(np.arange(7) * 0.5, positions=np.array([1, 2, 3, 1, 2, 3, 1]))
    >>> rhythm.bpm, rhythm.beats_per_bar, rhythm.downbeats.tolist()
    (120.0, 3, [0.0, 1.5, 3.0])
    """

    beats: Times
    positions: Array | None = None
    """Each beat's place in its bar, from 1."""
    bar_lines: Times | None = None
    """From a model of downbeats alone."""
    tempo: Bpm | None = None
    """From a model of tempo alone."""
    duration: Seconds | None = None
    """Of the audio, where known."""
    strengths: Array | None = None
    """How clearly the model hears each of `beats`, from 0 to 1."""
    confidence: float | None = None
    """In the result as a whole, from 0 to 1. It ranks tracks, and is not a probability."""
    off_grid: float | None = None
    """If the beats are a constant-tempo grid: the share of the music's beats that it misses."""
    damage: str | None = None
    """If the file was damaged or cut short: what is wrong with it, and how far it was read."""
    grouping: tuple[int, ...] | None = None
    """If the beats are unequal: the eighths in each beat of a bar, such as `(2, 2, 3)`."""
    misfit: str | None = None
    """If no metre fits the hints that were given: a line that says where."""

    @property
    def strays(self) -> str | None:
        """A line that tells of music that strays from a constant grid."""
        if self.off_grid is None or self.off_grid <= _MOST_OFF_GRID:
            return None
        return f"the tempo is not constant: {self.off_grid:.0%} of the beats lie off the grid"

    @property
    def warning(self) -> str | None:
        """A line that tells of a damaged file, a tempo that strays, and hints that fit no metre."""
        return "; ".join(filter(None, [self.damage, self.strays, self.misfit])) or None

    @property
    def downbeats(self) -> Times:
        """The time of each bar's first beat, in seconds. It is empty if the model finds no bars."""
        if self.bar_lines is not None:
            return self.bar_lines
        return self.beats[:0] if self.positions is None else self.beats[self.positions == 1]

    @property
    def beats_per_bar(self) -> int | None:
        """The commonest number of beats in a whole bar, or `None` without two counted beats."""
        if self.positions is None or len(self.positions) < 2:
            return None
        bars = np.diff(np.flatnonzero(self.positions == 1))
        return int(np.bincount(bars).argmax() if len(bars) else self.positions.max())

    @property
    def bpm(self) -> Bpm | None:
        """The tempo in beats a minute, from all the beats that keep it, or `None` if unknown.

        Of unequal beats, it is the tempo of the shortest.
        """
        pulse, parts = even_pulse(self.beats, self.positions, self.grouping)
        return self.tempo if len(pulse) < 2 else 60 / usual_interval(pulse) / parts

    @property
    def sections(self) -> list[Section]:
        """The stretches of one tempo, in time order, each with its `start`, `end` and `bpm`."""
        pulse, parts = even_pulse(self.beats, self.positions, self.grouping)
        return [each._replace(bpm=each.bpm / parts) for each in find_sections(pulse)]

    def as_dict(self) -> dict[str, Any]:
        """Return the result as plain lists and numbers for JSON, with times to the millisecond.

        What is not known of its quality is left out.

        >>> found = Rhythm(np.array([0.25, 0.75, 1.25])).as_dict()
        >>> found["beats"], found["bpm"], "confidence" in found
        ([0.25, 0.75, 1.25], 120.0, False)
        """
        quality = {
            "confidence": self.confidence,
            "strengths": self.strengths,
            "off_grid": self.off_grid,
        }
        return {
            "beats": self.beats.round(3).tolist(),
            "downbeats": self.downbeats.round(3).tolist(),
            "positions": None if self.positions is None else self.positions.tolist(),
            "bpm": self.bpm and round(self.bpm, 2),
            "beats_per_bar": self.beats_per_bar,
            **({"grouping": spelled(self.grouping)} if self.grouping else {}),
            "sections": [
                {"start": round(start, 3), "end": round(end, 3), "bpm": round(bpm, 2)}
                for start, end, bpm in self.sections
            ],
            **{key: np.round(v, 3).tolist() for key, v in quality.items() if v is not None},
            **({"damage": self.damage} if self.damage else {}),
            **({"misfit": self.misfit} if self.misfit else {}),
        }
