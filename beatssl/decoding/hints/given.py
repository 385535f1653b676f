"""What hints say by themselves: which are neighbours, and in what metre."""

import functools
import itertools
import statistics
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from beatssl.common.units import Array, Seconds, Times
from beatssl.decoding.groupings import MOST_BEATS, metre_of

TAP_ERROR: Seconds = 0.06
"""How far from its beat a hint may lie."""

_LONGEST_BEAT: Seconds = 3.0
_LONGEST_LONE_BEAT: Seconds = 1.5  # two bare taps that lie further apart may be any two beats
_EXACT = 0.03  # of a beat: equal beats that are tapped or played loosely seldom fit so well
_GAP = 1.75  # of the intervals beside it: a longer one has room for a beat that was not given


@dataclass(frozen=True, eq=False)
class Hints:
    """Holds one or more ascending `times` of beats, and their `positions`, where 0 is unknown."""

    times: Times
    positions: Array
    may_add_metres: bool = True
    """Whether their metre is followed even if `beats_per_bar` lacks it."""

    @functools.cached_property
    def passages(self) -> list[slice]:
        """The runs of hints that are consecutive beats. A lone hint is a run too."""
        gaps, before, after = np.diff(self.times), self.positions[:-1], self.positions[1:]
        numbered = (before > 0) & (after > 0)
        counted = numbered & ((after == before + 1) | ((after == 1) & (before > 1)))
        padded = np.pad(gaps, 1, constant_values=np.inf)
        beside = np.sort([padded[:-2], padded[2:]], axis=0)
        # A tap that is early shortens one interval, so the longer neighbour is the fairer measure.
        usual = np.where(beside[1] < _GAP * beside[0], beside[1], beside[0])
        longest = np.where(counted | (beside[0] < 2 * gaps), _LONGEST_BEAT, _LONGEST_LONE_BEAT)
        longest = np.where(np.isfinite(beside[0]) | counted, longest, _LONGEST_LONE_BEAT)
        joined = (gaps < _GAP * usual) & (gaps <= longest) & (counted | ~numbered)
        edges = [0, *(np.flatnonzero(~joined) + 1).tolist(), len(self.times)]
        return [slice(first, stop) for first, stop in itertools.pairwise(edges)]

    @property
    def runs(self) -> list[Times]:
        """The times of each passage of two or more beats, which shows a tempo."""
        return [self.times[each] for each in self.passages if each.stop - each.start > 1]

    @functools.cached_property
    def bars(self) -> list[int]:
        """The number of beats in each bar whose end is given."""
        lengths = []
        for passage in self.passages:
            positions = self.positions[passage]
            known = np.flatnonzero(positions)
            ends = [(a, b) for a, b in itertools.pairwise(known) if positions[b] == 1]
            lengths += [int(positions[a] + b - a - 1) for a, b in ends]
        return [length for length in lengths if 2 <= length <= MOST_BEATS]

    @property
    def open_bar(self) -> int | None:
        """If no bar's end is given: the highest position, if it is counted up from a downbeat."""
        last = [self.positions[each][-1] for each in self.passages if 1 in self.positions[each]]
        most = int(self.positions.max())
        return most if not self.bars and most in last and 2 <= most <= MOST_BEATS else None

    def _whole_bars(self) -> Iterator[Array]:
        """Yield the lengths of the beats of each bar that is given from downbeat to downbeat."""
        for passage in self.passages:
            downbeats = passage.start + np.flatnonzero(self.positions[passage] == 1)
            for first, stop in itertools.pairwise(downbeats.tolist()):
                if 2 <= stop - first <= MOST_BEATS:
                    yield np.diff(self.times[first : stop + 1])

    @property
    def exact_grouping(self) -> str | None:
        """The grouping of most of the whole bars, if they keep to it too closely for chance."""
        metres = [metre_of(bar, _EXACT) for bar in self._whole_bars()]
        usual = statistics.mode(metres or [0])
        return usual if isinstance(usual, str) and 2 * metres.count(usual) > len(metres) else None

    def groupings(self) -> list[str]:
        """List the groupings that the lengths of the hinted beats suggest, the commonest first."""
        metres = list(map(metre_of, self._whole_bars()))
        for passage in self.passages:
            if self.positions[passage].tolist() == list(range(1, (self.open_bar or 0) + 1)):
                gaps = np.diff(self.times[passage])  # the last beat may be short or long
                lasts = (gaps.min(), 1.5 * gaps.min(), gaps.max() / 1.5)
                metres += [metre_of(np.append(gaps, last)) for last in lasts]
        found = [metre for metre in metres if isinstance(metre, str)]
        return sorted(dict.fromkeys(found), key=found.count, reverse=True)

    def nearest(self, beats: Times) -> Array:
        """Give the index of the one of `beats` that is nearest to each hint."""
        return np.searchsorted((beats[:-1] + beats[1:]) / 2, self.times)
