"""Improvised tunes: phrases with upbeats, motifs that return, and long notes at their ends."""

import numpy as np
from numpy.random import Generator

from beatssl.common.units import Array
from beatssl.synth.form import Form
from beatssl.synth.harmony import Harmony
from beatssl.synth.score import Note, pick
from beatssl.synth.styles import Tradition

_SHORTEST_NOTE = 0.085  # seconds
_ENTRIES = (0, 0, -1, -2, -2, -3, 1, 2)  # half beats from the downbeat
_FREE_ENTRIES = (0, -1, -2, -3, -4, -5, 1, 1, 2, 2, 3, 4)


def _chances(rng: Generator, form: Form, tradition: Tradition, runs: bool) -> Array:
    """Draw the chance of a note on a tatum of each strength."""
    if runs:
        fits = form.period / form.tatums_per_beat > _SHORTEST_NOTE
        return np.array([0.9, 0.9, 0.9, 0.88, pick(rng, (0.1, 0.85)) * fits])
    dense = min(rng.uniform(0.25, 1.0) * form.period / 0.5, 1.2)
    if tradition == "classical":
        return np.array([0.93, 0.5 + 0.4 * dense, 0.2 + 0.7 * dense, 0.55 * dense, 0.2 * dense**2])
    off = rng.uniform(0.4, 0.9)
    return np.array([0.7, 0.3 + 0.4 * dense, 0.75 * dense, off * dense, 0.4 * off * dense**2])


def write_melody(
    rng: Generator,
    form: Form,
    harmony: Harmony,
    tradition: Tradition,
    centre: int,
    runs: bool,
    free: bool = False,
) -> list[Note]:
    """Write a tune around the MIDI pitch `centre`. With `runs` it moves in even, quick notes.

    A `free` tune begins its phrases on any beat, and is no louder or busier on the downbeat.
    """
    strengths, starts, beat = form.strengths(), form.starts, form.tatums_per_beat
    chances = _chances(rng, form, tradition, runs)
    bars = 2 if form.period * form.bars[0] > rng.uniform(1.2, 2.4) else 4
    early = 0 if tradition == "classical" else pick(rng, (0, 0.2, 0.5))
    repeats = rng.uniform(0, 0.5) if tradition == "jazz" else rng.uniform(0.3, 0.9)
    entry = pick(rng, _FREE_ENTRIES if free else _ENTRIES) * beat // 2
    if free and tradition != "classical":
        chances[:2] = chances[:3].mean()
    motif, pitch = int(rng.integers(2**32)), centre
    notes: list[Note] = []
    for first in range(0, len(form.bars), bars):
        if rng.random() < 0.1:
            continue
        # A phrase that is drawn from the motif's seed has its rhythm and contour.
        draw = np.random.default_rng(motif) if rng.random() < repeats else rng
        last = min(first + bars, len(form.bars)) - 1
        end = starts[last] + (0 if draw.random() < 0.55 else (form.bars[last] + 1) // 2 * beat)
        span = np.arange(max(starts[first] + entry, 0), end)
        span = span[span > (notes[-1].start if notes else -1)]
        onsets = span[draw.random(len(span)) < chances[strengths[span]]].tolist()
        end -= beat // 2 * (draw.random() < early)
        onsets = [*(tatum for tatum in onsets if tatum < end), end]
        close = max(starts[last + 1] + min(entry, 0) - beat // 2, end + 1)
        direction = pick(draw, (-1, 1))
        for start, following in zip(onsets, [*onsets[1:], close], strict=True):
            direction *= -1 if draw.random() < 0.35 else 1
            direction = int(np.sign(centre - pitch)) if abs(centre - pitch) > 7 else direction
            pitch += direction * pick(draw, (0, 2, 2, 2, 2, 3, 4, 5, 7))
            settled = strengths[start] < 2 or following - start >= beat
            chord = harmony.at(start + beat // 2 * (start == end))
            pitch = harmony.nearest(
                pitch, chord.tones if settled and draw.random() < 0.8 else chord.scale
            )
            strength = rng.uniform(0.6, 1) * (1 if settled or free else 0.85)
            notes.append(Note(start, following - start, strength, (pitch,)))
    return notes
