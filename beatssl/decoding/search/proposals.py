"""The search of the `flexible` decoder: several paths are proposed, and the best wins.

A DBN with one bar length uses the downbeats to find the right pulse, but bends the beats around a
bar of another length. So the proposals are a path with no bars, one for each metre, and any grids
that the caller adds. Each path of equal beats is scored with the best bars that it can be given.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from beatssl.common.units import Array, Bpm, Seconds, Times
from beatssl.decoding.beats import Beats
from beatssl.decoding.classes import exclusive_classes
from beatssl.decoding.config import DecoderConfig
from beatssl.decoding.groupings import grouping_of, groups_of
from beatssl.decoding.peaks import peak_centres, peak_frames
from beatssl.decoding.search.guide import Guide
from beatssl.decoding.search.metre import BarPrior, likeliest_bars
from beatssl.decoding.search.states import tolerant_space
from beatssl.decoding.search.viterbi import best_path

OTHER, DOWN, ANY = range(3)  # the kinds of beat
_SURE = 1e-7
_SILENT_GAIN = -1.0  # a frame: against a beat in silence, but the pulse may run through a rest
_FRAMES_A_BEAT = 3.0  # so many frames tell of one beat, and they all say much the same
_DOWNBEAT_BIAS = 0.5  # nats: a network spreads a downbeat that it is unsure of over the bar
_NEARBY: Seconds = 0.02  # either side of a beat, where its activations are read
_SLOWEST_WITH_BARS: Seconds = 1.1  # slower beats are proposed only without bars, which is cheaper


class Proposal(NamedTuple):
    """Is one sequence of beats. Each array is `(beats,)`."""

    starts: Array
    """The first frame in which each beat is expected."""
    widths: Array
    log_prior: float
    grouping: tuple[int, ...] | None = None
    places: Array | None = None
    """In the bar of a grouping, from 0."""


class Search(NamedTuple):
    """Looks for beats in any span of one track's activations."""

    beat: Array
    downbeat: Array | None
    fps: float
    gains: Array
    """`(kinds, frames)`: the log likelihood of each kind of beat, less that of no beat."""
    guide: Guide | None = None
    """Further evidence, for a search of the whole track."""

    @classmethod
    def of(cls, beat: Array, downbeat: Array | None, fps: float, config: DecoderConfig) -> Self:
        """Prepare `(frames,)` activations in [0, 1], where exactly 0 stands for silence."""
        other, down = exclusive_classes(
            beat, np.zeros_like(beat) if downbeat is None else downbeat
        ).T
        rest = np.maximum(1 - other - down, _SURE) / (config.observation_lambda - 1)
        gains = np.log(np.array([other, down, other + down]) / rest)
        return cls(beat, downbeat, fps, np.where(beat == 0, _SILENT_GAIN, gains))

    def beats(self, span: slice, config: DecoderConfig, grids: Sequence[Proposal] = ()) -> Beats:
        """Return the beats of the best proposal. Only those of a grouping have positions yet."""
        totals = np.pad(self.gains[:, span].cumsum(axis=1), ((0, 0), (1, 0)))

        def score(proposal: Proposal) -> float:
            first, stop = proposal.starts, proposal.starts + proposal.widths
            each = totals.take(stop, axis=1, mode="clip") - totals.take(first, axis=1, mode="clip")
            if self.guide:
                each += self.guide.bonus[ANY].take(first, mode="clip") * (first >= 0)
            if self.downbeat is None:
                return float(proposal.log_prior + each[ANY].sum())
            odds = (each[DOWN] - each[OTHER]) / _FRAMES_A_BEAT
            if proposal.places is None:
                silent = self.beat[span].take(first, mode="clip") == 0
                bars = likeliest_bars(odds, silent, BarPrior.of(config)).score
            else:
                bars = odds[proposal.places == 0].sum()
            return float(proposal.log_prior + each[OTHER].sum() + _FRAMES_A_BEAT * bars)

        proposals = [*self._paths(span, config), *grids]
        distinct = list(
            {(each.starts.tobytes(), each.grouping): each for each in proposals}.values()
        )
        best = max(distinct, key=score) if len(distinct) > 1 else distinct[0]
        frames, inside = peak_frames(self.beat[span], best.starts, best.widths)
        times = peak_centres(self.beat, span.start + frames[inside], self.fps)
        positions = None if best.places is None else best.places[inside] + 1
        return Beats(times, positions, grouping=best.grouping)

    def _paths(self, span: slice, config: DecoderConfig) -> Iterator[Proposal]:
        """Propose the best path without bars, and the best in each metre that can be heard."""
        gains = self.gains[:, span]
        if len(config.groupings) < len(config.metres):
            space = tolerant_space(self.fps, config)
            starts, tempi, _, _ = best_path(gains, [ANY], space, guide=self.guide)
            yield Proposal(starts, space.widths[tempi], space.log_prior(tempi))
        space = tolerant_space(self.fps, config, _SLOWEST_WITH_BARS)
        for metre, weight in zip(config.metres, config.log_bar_weights, strict=True):
            groups, grouping = groups_of(metre), grouping_of(metre)
            if self.downbeat is None and not grouping:
                continue
            rows = [DOWN] + [OTHER] * (len(groups) - 1)
            rows = [ANY] * len(rows) if self.downbeat is None else rows
            guide = self.guide
            if guide and not grouping:  # its bars are only a means to find the beats
                guide = guide._replace(bonus=guide.bonus[[ANY] * len(gains)])
            starts, tempi, places, _ = best_path(gains, rows, space, groups=groups, guide=guide)
            widths, prior = space.widths[tempi], space.log_prior(tempi)
            if grouping:
                start = weight - max(config.log_bar_weights) - math.log(len(groups))
                yield Proposal(starts, widths, prior + _FRAMES_A_BEAT * start, grouping, places)
            else:
                yield Proposal(starts, widths, prior)

    def loss(self, start: Seconds, end: Seconds, bpm: Bpm, config: DecoderConfig) -> float:
        """Return the nats that are lost by tapping one tempo from `start` to `end`."""
        gains = self.gains[:, int(start * self.fps) : int(end * self.fps) + 1]
        free, held = (
            best_path(gains, [ANY], tolerant_space(self.fps, each)).score
            for each in (config, config.narrowed(bpm, bpm))
        )
        return free - held

    def positions(self, times: Times, config: DecoderConfig, *, stops: bool = True) -> Array:
        """Return each beat's place in its bar. With `stops`, a beat that is not counted gets 0."""
        if not len(times):
            return np.empty(0, np.int64)
        odds, silent = self.downbeat_odds(times)
        return likeliest_bars(odds, silent & stops, BarPrior.of(config)).positions

    def downbeat_odds(self, times: Times) -> tuple[Array, Array]:
        """Return each beat's log odds of being a downbeat, and whether it lies in silence."""
        reach = max(round(_NEARBY * self.fps), 1)
        around = np.rint(times * self.fps).astype(np.int64)[:, None] + np.arange(-reach, reach + 1)
        any_beat = self.beat.take(around, mode="clip")
        silent = any_beat.max(axis=1) == 0
        if self.downbeat is None:
            return np.zeros(len(times)), silent
        down = self.downbeat.take(around, mode="clip")
        other, down = exclusive_classes(any_beat.mean(axis=1), down.mean(axis=1)).T
        return np.log(down / other) + _DOWNBEAT_BIAS, silent
