"""Rhythms for improvised parts: a style's own patterns, changed, or made up from the metre."""

import re

import numpy as np
from numpy.random import Generator

from beatssl.synth.form import Form
from beatssl.synth.score import VELOCITY, Note, pick
from beatssl.synth.styles import Style

Bar = list[str]
"""A string for each beat, in the notation of `styles`."""


def _parsed(pattern: str, beats_per_bar: int) -> list[Bar]:
    beats = pattern.split()
    return [beats[first : first + beats_per_bar] for first in range(0, len(beats), beats_per_bar)]


def _invented(rng: Generator, style: Style) -> list[Bar]:
    """Make up one, two or four bars, with most notes on strong tatums and some syncopation."""
    count = pick(rng, (1, 2, 2, 2, 4))
    form = Form((style.beats_per_bar,) * count, style.tatums_per_beat, np.zeros(0))
    dense, off = rng.uniform(0.4, 1.4), rng.uniform(0.1, 0.6)
    chances = np.array([0.9, 0.6 * dense, 0.4 * dense, off * dense, off * dense * rng.random() / 2])
    strengths = form.strengths()
    struck = rng.random(len(strengths)) < chances[strengths]
    struck[0] |= not struck.any()
    rest = pick(rng, "--.")
    marks = [("X" if rng.random() < 0.7 - 0.15 * s else "x") for s in strengths]
    tatums = np.where(struck, marks, rest).reshape(-1, style.tatums_per_beat)
    return _parsed(" ".join(map("".join, tatums)), style.beats_per_bar)


def _fitted(bar: Bar, length: int) -> Bar:
    """Fit a bar to `length` beats, by cutting it short or playing its later beats again."""
    return [
        bar[beat if beat < len(bar) else (beat - length) % (len(bar) - 1) + 1]
        for beat in range(length)
    ]


def play(
    rng: Generator, style: Style, form: Form, patterns: str, invention: float, variation: float
) -> list[Note]:
    """Write a part's notes through the whole form.

    By the chance `invention` its rhythm is made up. In each bar, `variation` is the chance of
    another rhythm; half as many single notes are dropped or played early.
    """
    options = [_parsed(pattern, style.beats_per_bar) for pattern in patterns.split("|")]
    usual = _invented(rng, style) if rng.random() < invention else pick(rng, options)
    if invention:
        options.append(_invented(rng, style))
    text = ""
    for number, length in enumerate(form.bars):
        if number == form.turn and rng.random() < 0.6:
            usual = pick(rng, options)
        bars = pick(rng, options) if rng.random() < variation * (1 + number % 2) else usual
        text += "".join(_fitted(bars[number % len(bars)], length))
    notes, strengths = [], form.strengths()
    for match in re.finditer("[Xxo]-*", text):
        start, length, chance = match.start(), len(match[0]), rng.random()
        if strengths[start] and chance < variation / 2:
            if chance < variation / 4:
                continue
            start, length = start - 1, length + 1
        notes.append(Note(start, length, VELOCITY[match[0][0]]))
    return notes


def disguised(rng: Generator, style: Style, patterns: str, mislead: bool) -> str:
    """Make both halves of a bar of four alike, or to `mislead`, sometimes swap them."""
    if style.beats_per_bar != 4:
        return patterns
    halves = pick(rng, ((0, 0), (0, 0), (2, 2), (2, 0) if mislead else (0, 0)))
    return "|".join(
        " ".join(beat for bar in _parsed(pattern, 4) for n in halves for beat in bar[n : n + 2])
        for pattern in patterns.split("|")
    )


def unaccented(form: Form, notes: list[Note]) -> list[Note]:
    """Play the notes at the same place in each pair of beats equally loud, so no accent tells."""
    cycle = form.tatums_per_beat * (2 - form.bars[0] % 2)
    places = np.array([note.start % cycle for note in notes], int)
    means = np.bincount(places, [note.velocity for note in notes]) / np.bincount(places).clip(1)
    return [note._replace(velocity=float(means[note.start % cycle])) for note in notes]


def with_rests(rng: Generator, form: Form, notes: list[Note], chance: float) -> list[Note]:
    """Drop the notes of some bars by `chance`, so that the part enters late, leaves or pauses."""
    if rng.random() >= chance:
        return notes
    starts = form.starts
    first = 2 * int(rng.integers(len(starts) // 2))
    last = min(first + pick(rng, (1, 2, 4, 8)), len(starts) - 1)
    return [note for note in notes if not starts[first] < note.start < starts[last]]
