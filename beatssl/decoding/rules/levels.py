"""Chooses one metrical level for each song in a recording.

A network hears a few seconds at a time, so it follows a drummer into half time. Here the sections
of a first decoding are gathered into songs, whose tempi differ only in level. A section at any
other tempo is a real change, or the next song of a mix, and is left alone.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from beatssl.common.units import Array, Bpm, Seconds, Times
from beatssl.decoding.confidence import beat_strengths
from beatssl.decoding.config import DecoderConfig
from beatssl.decoding.search.proposals import Search
from beatssl.rhythm import Section, find_sections

_OCTAVES = (1, 2, 1 / 2, 4, 1 / 4)
# Music also really changes tempo by these ratios, so the activation has to decide.
_CROSS_RHYTHMS = (3 / 2, 2 / 3, 4 / 3, 3 / 4, 3, 1 / 3)
_SAME_TEMPO = 0.03
_MOST_LOSS = 8.0  # nats a second: a clear change of tempo costs 20 or more to ignore
_ALLOWANCE = 50.0  # nats for any section, so that a fill of a few seconds is no change of tempo
_LONGEST_DETOUR: Seconds = 20.0  # at a tempo that is no level of the song
_ROOM = 1.15  # a song's tempo stays free to move by this factor
_RUBATO = 0.03  # usual change from one interval to the next, above which a ratio means nothing
_UNHEARD = 0.2  # of its neighbours' strength: so faint a peak says nothing of a beat's time

Loss = Callable[[Section, Bpm], float]
"""Gives the nats that are lost by tapping a tempo through a section."""


class Song(NamedTuple):
    """Describes a stretch to decode again, in a range of tempi that holds only one level."""

    start: Seconds
    end: Seconds
    min_bpm: Bpm
    max_bpm: Bpm


def at_one_level(times: Times, search: Search, span: slice, config: DecoderConfig) -> Times:
    """Decode again, in a narrow tempo range, each song in which `times` change level."""
    fps = search.fps

    def loss(section: Section, bpm: Bpm) -> float:
        return search.loss(section.start, section.end, bpm, config)

    for song in list(_songs_of_mixed_level(times, beat_strengths(times, search.beat, fps), loss)):
        margin = 30 / song.max_bpm
        start, end = song.start - margin, song.end + margin
        frames = slice(int(max(start * fps, span.start)), int(min(end * fps, span.stop)))
        held = search.beats(frames, config.narrowed(song.min_bpm, song.max_bpm)).times
        if len(held := evened(held, search)):
            before = times < min(song.start, held[0] - margin)
            after = times > max(song.end, held[-1] + margin)
            times = np.concatenate([times[before], held, times[after]])
    return times


def evened(times: Times, search: Search) -> Times:
    """Put each beat that is not heard, as in half time, midway between its neighbours."""
    strengths = beat_strengths(times, search.beat, search.fps)
    unheard = 1 + np.flatnonzero(
        strengths[1:-1] < _UNHEARD * np.minimum(strengths[:-2], strengths[2:])
    )
    times[unheard] = (times[unheard - 1] + times[unheard + 1]) / 2
    return times


def _songs_of_mixed_level(times: Times, strengths: Array, loss: Loss) -> Iterator[Song]:
    """Find the songs in which the beats change level, each with the level that it should keep."""
    sections = find_sections(times)
    beats = [slice(*times.searchsorted([section.start, section.end])) for section in sections]
    weights = np.array([strengths[each].sum() for each in beats])
    free = np.ones(len(sections), bool)
    for seed in np.argsort(-weights).tolist():
        if not free[seed] or _is_rubato(times[beats[seed]]):
            continue
        levels = {seed: 1.0}
        for onward in (range(seed - 1, -1, -1), range(seed + 1, len(sections))):
            levels |= _levels(sections, onward, free, sections[seed], loss)
        free[list(levels)] = False
        known = {index: level for index, level in levels.items() if level}
        chosen = _best_level(known, sections, weights, loss)
        tempi = [sections[index].bpm * chosen / level for index, level in known.items()]
        slowest, fastest = min(tempi) / _ROOM, max(tempi) * _ROOM
        if not all(slowest < sections[index].bpm < fastest for index in levels):
            first, last = min(levels), max(levels)
            start = sections[first].start if first else 0.0
            end = sections[last].end if last < len(sections) - 1 else math.inf
            yield Song(start, end, slowest, fastest)


def _best_level(
    levels: dict[int, float], sections: Sequence[Section], weights: Array, loss: Loss
) -> float:
    """Choose among the `levels` of a song's sections.

    Of levels an octave apart, the one with the most clear beats wins, which leans to the faster:
    half time is the commoner feel. Of the others, the one that is cheapest to hold wins.
    """
    votes = {v: sum(weights[i] for i in levels if levels[i] == v) for v in levels.values()}
    rivals: list[float] = []
    for level in sorted(votes, key=votes.__getitem__, reverse=True):
        if not any(_octaves_apart(level, rival) for rival in rivals):
            rivals.append(level)

    def cost(rival: float) -> float:
        others = (index for index in levels if not _octaves_apart(levels[index], rival))
        return sum(loss(sections[i], sections[i].bpm * rival / levels[i]) for i in others)

    return min(rivals, key=cost)


def is_change_of_tempo(section: Section, loss: float) -> bool:
    """Tell whether a section has a tempo of its own, given the nats that the song's loses in it."""
    return loss > _ALLOWANCE + _MOST_LOSS * (section.end - section.start)


def _octaves_apart(one: float, other: float) -> bool:
    return abs(math.remainder(math.log2(one / other), 1)) < 0.01


def _is_rubato(times: Times) -> bool:
    return len(times) < 8 or float(np.median(np.abs(np.diff(np.log(np.diff(times)))))) > _RUBATO


def _levels(
    sections: Sequence[Section], onward: range, free: Array, seed: Section, loss: Loss
) -> dict[int, float]:
    """Follow the song that holds `seed` along the sections `onward`, and give the level of each.

    The level is the ratio of the section's tempo to the song's. It is 0 for a detour, which is a
    short stretch of no clear tempo inside the song or at an end of the recording.
    """
    levels, detour = dict[int, float](), dict[int, float]()
    bpm, longest = seed.bpm, min(_LONGEST_DETOUR, (seed.end - seed.start) / 2)
    for index in onward:
        section = sections[index]
        misses = {r: abs(section.bpm / bpm / r - 1) for r in (*_OCTAVES, *_CROSS_RHYTHMS)}
        level = min(misses, key=misses.__getitem__)
        related = misses[level] < _SAME_TEMPO
        astray = sum(sections[i].end - sections[i].start for i in (*detour, index))
        if not free[index] or (not related and astray > longest):
            return levels
        if not (related and level in _OCTAVES) and is_change_of_tempo(section, loss(section, bpm)):
            return levels
        if related:
            levels, detour = levels | detour | {index: level}, {}
            bpm = section.bpm / level if level in _OCTAVES else bpm  # a band drifts
        else:
            detour[index] = 0.0
    return levels | detour
