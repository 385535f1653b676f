"""Jazz players, who repeat no pattern: a pianist's comping, a soloist's lines and a drummer's."""

import itertools

import numpy as np
from numpy.random import Generator

from beatssl.synth.form import Form
from beatssl.synth.harmony import Harmony
from beatssl.synth.score import Note, pick


def _eighths(form: Form) -> list[int]:
    """List the tatums of the beats, and of the notes that swing between them."""
    size = form.tatums_per_beat
    steps = (0, (size + 1) // 2)
    return [beat + step for beat in range(0, form.starts[-1], size) for step in steps]


def comping(rng: Generator, form: Form, harmony: Harmony) -> list[Note]:
    """Strike each chord on time, an eighth early or late, and now and then again, with no root."""
    eighths, lowest = _eighths(form), int(rng.integers(48, 60))
    odds = rng.dirichlet((3, 3, 1.5, 1, 1))
    busy, long, shell = rng.uniform(0.03, 0.3), rng.uniform(0.1, 0.8), rng.random() < 0.3
    firsts = np.searchsorted(eighths, harmony.changes)
    firsts = firsts + firsts % 2 + rng.choice((-1, 0, 1, 2, 3), len(firsts), p=odds)
    struck = dict(zip(firsts.clip(0).tolist(), harmony.chords, strict=True))
    for index in np.flatnonzero(rng.random(len(eighths)) < busy).tolist():
        struck.setdefault(index, harmony.at(eighths[min(index + index % 2, len(eighths) - 1)]))
    places = sorted(index for index in struck if index < len(eighths))
    notes = []
    for index, following in itertools.pairwise(places):
        chord, start = struck[index], eighths[index]
        root, third, *upper = chord.tones
        ninth = harmony.nearest(harmony.above(lowest, root + 2), chord.scale)
        pitches = {harmony.above(lowest, tone) for tone in (third, *upper[-1 if shell else 0 :])}
        pitches |= {harmony.above(lowest - 10, root) if shell else ninth}
        length = eighths[following] - start if rng.random() < long else 1
        notes.append(Note(start, length, rng.uniform(0.5, 1), tuple(sorted(pitches))))
    return notes


def solo(rng: Generator, form: Form, harmony: Harmony, centre: int) -> list[Note]:
    """Write lines of eighths that begin and end anywhere, with chord tones on most beats."""
    eighths, notes = _eighths(form), list[Note]()
    held, off_beat = rng.uniform(0.02, 0.35), rng.uniform(0.9, 1.3)
    index, pitch, direction = int(rng.integers(8)), centre, 1
    while index < len(eighths) - 8:
        last = min(index + int(rng.integers(5, 30)), len(eighths) - 8)
        while index <= last:
            length = pick(rng, (2, 2, 3, 4)) if index == last or rng.random() < held else 1
            chord = harmony.at(eighths[index + index % 2 * (length > 1)])
            direction *= -1 if rng.random() < 0.3 else 1
            direction = int(np.sign(centre - pitch)) if abs(centre - pitch) > 9 else direction
            pitch += direction * pick(rng, (1, 2, 2, 3, 3, 4, 5))
            if (index % 2 == 0 or length > 1) and rng.random() < 0.7:
                pitch = harmony.nearest(pitch, chord.tones)
            elif rng.random() < 0.8:
                pitch = harmony.nearest(pitch, chord.scale)
            start, strength = eighths[index], rng.uniform(0.55, 0.8) * off_beat ** (index % 2)
            notes.append(Note(start, eighths[index + length] - start, strength, (pitch,)))
            index += length
        index += int(rng.integers(1, 9))
    return notes


def drum_comping(rng: Generator, form: Form) -> list[Note]:
    """Scatter strokes over the eighths, most of them off the beat."""
    busy = rng.uniform(0.03, 0.25)
    return [
        Note(tatum, 1, rng.uniform(0.15, 0.8))
        for index, tatum in enumerate(_eighths(form))
        if rng.random() < busy * (0.5 + index % 2)
    ]
