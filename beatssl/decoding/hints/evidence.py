"""Turns hints into evidence for the search: where beats start, and at what level they go on."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from beatssl.common.units import Array, Bpm, Seconds, Times
from beatssl.decoding.confidence import beat_strengths
from beatssl.decoding.config import DecoderConfig
from beatssl.decoding.hints.given import TAP_ERROR, Hints
from beatssl.decoding.rules.levels import is_change_of_tempo
from beatssl.decoding.search.proposals import DOWN, OTHER, Search
from beatssl.rhythm import Section, find_sections

ROOM = 1.25
"""The tempo may stray by this factor from the one that is expected."""

_CERTAIN = 200.0  # nats for a beat on a hint, and against one between two
_TAP_SPREAD: Seconds = 0.025  # a beat this far from its hint earns half a nat less
_LEAD: Seconds = 0.02  # by which the frames that a beat observes begin before it
_BEATS_OF_A_TEMPO = 8
_DRIFT = 0.12  # from one section to the next, as a log ratio
_CLEAR = 0.5  # the strength of beats whose drift is believed
_UNSURE_ENDS: Seconds = 2.0  # of a section: both its tempo and the next are open so long
_PEAK_WIDTH: Seconds = 0.025
_STUMBLE = 0.35  # of a beat, gained or lost within 16
_MOST_PARTS = 3
_PEAK, _FLOOR = 0.8, 0.005  # of a levelled activation


def bonus(hints: Hints, frames: int, fps: float) -> Array:
    """Reward a beat of the right kind near each hint, and no other within a passage.

    The reward is nearly flat around a hint, so it is the activation that places the beat.
    """
    clock, reach = np.arange(frames) / fps + _LEAD, TAP_ERROR + 0.5 / fps
    nearest = np.searchsorted((hints.times[:-1] + hints.times[1:]) / 2, clock)
    distance, positions = np.abs(clock - hints.times[nearest]), hints.positions[nearest]
    inside = np.zeros(frames, bool)
    for run in hints.runs:
        inside[slice(*clock.searchsorted(run[[0, -1]]))] = True
    reward = _CERTAIN - 0.5 * (distance / _TAP_SPREAD) ** 2
    rows = np.tile(np.where(distance <= reach, reward, -_CERTAIN * inside), (3, 1))
    rows[DOWN] -= _CERTAIN * ((distance <= reach) & (positions > 1))
    rows[OTHER] -= _CERTAIN * ((distance <= reach) & (positions == 1))
    return rows


def band(hints: Hints, heard: Times, search: Search, config: DecoderConfig) -> Array:
    """Give the `(2, frames)` shortest and longest interval, in frames, that a beat may have.

    `heard` are the beats that were found without hints.
    """
    fps, expected = search.fps, _expected_tempo(hints, heard, search, config)
    if not expected.all():
        return np.tile([[0.0], [np.inf]], len(expected))
    shift = round(_UNSURE_ENDS * fps)
    padded = np.pad(expected, shift, mode="edge")
    around = [padded[: -2 * shift], expected, padded[2 * shift :]]
    slowest, fastest = np.min(around, axis=0), np.max(around, axis=0)
    for run in hints.runs:
        tempi, inside = 60 / np.diff(run), slice(int(run[0] * fps), int(run[-1] * fps))
        slowest[inside] = np.minimum(slowest[inside], tempi.min())
        fastest[inside] = np.maximum(fastest[inside], tempi.max())
    return 60 * fps / np.array([fastest * ROOM, slowest / ROOM])


def _expected_tempo(hints: Hints, heard: Times, search: Search, config: DecoderConfig) -> Array:
    """Give each frame's tempo, or 0 if nothing shows one.

    A stretch takes its level from the nearest passage. From there its tempo moves with that of the
    beats that are `heard`, but for their changes of level.
    """
    runs, sections, expected = hints.runs, find_sections(heard), np.zeros(len(search.beat))

    def fill(start: Seconds, end: Seconds, bpm: Bpm) -> None:
        expected[round(start * search.fps) : round(end * search.fps)] = bpm

    duration = (len(expected) + 1) / search.fps
    for index, section in enumerate(() if runs else sections):
        fill(section.start if index else 0, duration, section.bpm)
    strengths = beat_strengths(heard, search.beat, search.fps)
    clear = [s for s in sections if strengths[slice(*heard.searchsorted(s[:2]))].mean() > _CLEAR]
    limits = [0.0, *((a[-1] + b[0]) / 2 for a, b in itertools.pairwise(runs)), duration]
    for run, start, end in zip(runs, limits, limits[1:], strict=False):
        first, last = _tempo(run[:_BEATS_OF_A_TEMPO]), _tempo(run[-_BEATS_OF_A_TEMPO:])
        fill(start, run[0], first)
        fill(run[0], end, last)
        earlier = [s for s in reversed(clear) if s.start < run[0] and s.end > start]
        for section, bpm in _followed(first, earlier, run[0], search, config):
            fill(start, min(section.end, run[0]), bpm)
        later = [s for s in clear if s.end > run[-1] and s.start < end]
        for section, bpm in _followed(last, later, run[-1], search, config):
            fill(max(section.start, run[-1]), end, bpm)
    return expected


def _tempo(beats: Times) -> Bpm:
    return float(60 / np.polyfit(np.arange(len(beats)), beats, 1)[0])


def _off_octave(ratio: float) -> float:
    """Give the log of what is left of a ratio when its octaves are taken out."""
    return math.remainder(math.log(ratio), math.log(2))


def _followed(
    bpm: Bpm, onward: Sequence[Section], start: Seconds, search: Search, config: DecoderConfig
) -> list[tuple[Section, Bpm]]:
    """Carry the tempo `bpm`, which holds at `start`, through the sections `onward`."""
    heard, tempi = bpm, []  # the same tempo, at the level at which the network hears it
    for section in onward:
        if abs(step := _off_octave(section.bpm / bpm)) < _DRIFT:
            bpm, heard = bpm * math.exp(step), section.bpm
        elif section.start <= start <= section.end:  # here the hint says that the network is wrong
            heard = section.bpm
        elif abs(step := _off_octave(section.bpm / heard)) < _DRIFT:
            bpm, heard = bpm * math.exp(step), section.bpm
        elif is_change_of_tempo(section, search.loss(section.start, section.end, heard, config)):
            octaves = math.exp(math.log(bpm / heard) - _off_octave(bpm / heard))
            bpm, heard = section.bpm * octaves, section.bpm
        tempi.append((section, bpm))
    return tempi


def impartial(search: Search, heard: Times, hints: Hints, config: DecoderConfig) -> Search:
    """Level the activations around hints that lie between the `heard` beats, or skip some.

    The search would slip back to the beats that the network prefers, soon after such a hint. So as
    far as those go on steadily, each of them and each half or third gets a peak of one height, and
    continuity decides.
    """
    if len(heard) < _BEATS_OF_A_TEMPO:
        return search
    beat, downbeat = search.beat.copy(), None if search.downbeat is None else search.downbeat.copy()
    strengths = beat_strengths(heard, beat, search.fps)
    strengths = np.maximum(strengths, np.append(strengths[1:], 0))
    for run in _steady_runs(heard):
        times = heard[run]
        inside = hints.times[(hints.times > times[0] - TAP_ERROR) & (hints.times < times[-1])]
        parts = _parts(times, inside) if len(inside) else None
        if (
            parts
            and len(times) > 2 * _BEATS_OF_A_TEMPO
            and np.interp(inside, heard, strengths).mean() > _CLEAR
        ):
            counts = np.arange(len(times))
            pulse = np.interp(np.arange(counts[-1] * parts + 1) / parts, counts, times)
            frames = np.arange(*np.rint(times[[0, -1]] * search.fps).astype(int))
            clock = frames / search.fps
            offsets = clock - pulse[np.searchsorted((pulse[:-1] + pulse[1:]) / 2, clock)]
            peaks = _PEAK * np.exp(-0.5 * (offsets / _PEAK_WIDTH) ** 2)
            beat[frames] = np.maximum(peaks, _FLOOR) * (beat[frames] > 0)
            if downbeat is not None:
                downbeat[frames] = beat[frames] / config.usual_bar
    return Search.of(beat, downbeat, search.fps, config)


def _steady_runs(beats: Times) -> list[slice]:
    """Part beats wherever they stumble, as they do to get from the off-beats to the beats."""
    reach = 2 * _BEATS_OF_A_TEMPO
    around = sliding_window_view(np.pad(np.diff(beats), reach, mode="reflect"), 2 * reach + 1)
    near = around[:, reach // 2 : -reach // 2]
    steady = np.abs(near.sum(axis=1) / np.median(around, axis=1) - near.shape[1]) < _STUMBLE
    edges = np.flatnonzero(np.diff(steady, prepend=False, append=False)).reshape(-1, 2)
    return [slice(first, stop + 1) for first, stop in edges.tolist()]


def _parts(beats: Times, hinted: Times) -> int | None:
    """Say into how many parts to divide `beats` to meet the hints, unless they agree."""
    places, interval = np.interp(hinted, beats, np.arange(len(beats))), np.diff(beats).mean()
    skips = len(places) > 1 and 1.5 < np.median(np.diff(places)) < _MOST_PARTS + 0.5
    for parts in range(1, _MOST_PARTS + 1):
        misses = np.abs(places * parts - np.rint(places * parts)) / parts * interval
        if np.mean(misses < min(TAP_ERROR, interval / parts / 4)) > 0.75:
            return parts if parts > 1 or skips else None
    return None
