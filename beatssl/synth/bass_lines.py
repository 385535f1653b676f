"""Bass lines that show the bar by their pitches: they head for the next chord, and land on it."""

import itertools

from numpy.random import Generator

from beatssl.synth.form import Form
from beatssl.synth.harmony import Harmony
from beatssl.synth.score import Note, pick

# Semitones above the root, for each note in turn from the start of a chord or a pair of bars.
_FIGURES = {
    "blues": ((0, 4, 7, 9, 10, 9, 7, 4), (0, 4, 7, 9, 12, 9, 7, 4), (0, 4, 7, 9), (0, 12, 10, 7)),
    "other": ((0, 12), (0, 12), (0, 0, 12, 0), (0, 7, 12, 7), (0, 0, 7, 10), (0, 12, 10, 7, 5, 7)),
}


def _approach(rng: Generator, harmony: Harmony, target: int, tatum: int) -> int:
    """Draw a note that leads to `target`: a semitone, a step of the scale or a fifth away."""
    step = pick(rng, (-1, -1, 1, -2, 2, 7, -5))
    return (
        harmony.nearest(target + step, harmony.at(tatum).scale) if step % 2 == 0 else target + step
    )


def walking(rng: Generator, form: Form, harmony: Harmony, lowest: int) -> list[Note]:
    """Write a note for each beat, from each chord's root by steps and chord tones to the next."""
    size, end = form.tatums_per_beat, form.starts[-1]
    rooted, skips, backbeat = rng.uniform(0.65, 0.95), rng.uniform(0, 0.15), rng.uniform(1, 1.2)
    bar_lines, positions = set(form.starts), form.positions

    def landing(tatum: int, near: int) -> int:
        chord = harmony.at(tatum)
        held = tatum > 0 and chord is harmony.at(tatum - size)
        tone = chord.bass if rng.random() < rooted - 0.4 * held else pick(rng, chord.tones[1:3])
        return harmony.above(min(max(near - 6, lowest), lowest + 9), tone)

    stops = [
        tatum
        for tatum in range(0, end + 1, size)
        if tatum in bar_lines or harmony.at(tatum) is not harmony.at(tatum - size)
    ]
    notes, pitch = [], landing(0, lowest)
    for start, stop in itertools.pairwise(stops):
        chord, target = harmony.at(start), landing(stop, pitch + pick(rng, (-5, 0, 5)))
        line = [pitch]
        for left in range((stop - start) // size - 1, 0, -1):
            if left == 1 and rng.random() < 0.75:
                line.append(_approach(rng, harmony, target, start))
            else:
                aim = line[-1] + (target - line[-1]) // (left + 1) + pick(rng, (-3, -2, 0, 2, 3, 4))
                line.append(harmony.nearest(aim, pick(rng, (chord.tones, chord.scale))))
        for tatum, note in zip(range(start, stop, size), line, strict=True):
            notes.append(
                Note(tatum, size, 0.8 * backbeat ** (1 - positions[tatum // size] % 2), (note,))
            )
            if size > 1 and rng.random() < skips:
                notes.append(Note(tatum + size - 1, 1, 0.45, (note,)))
        pitch = target
    return notes


def figured(
    rng: Generator, form: Form, harmony: Harmony, rhythm: list[Note], lowest: int, blues: bool
) -> list[Note]:
    """Play a stock figure, such as octaves or a boogie, in `rhythm` on each chord's root."""
    figure, pairs = pick(rng, _FIGURES["blues" if blues else "other"]), set(form.starts[::2])
    doubled = 2 if blues and len(rhythm) > 1.5 * sum(form.bars) else 1
    notes, index, before = [], 0, None
    for note in rhythm:
        chord = harmony.at(note.start)
        index = 0 if chord is not before or note.start in pairs else index + 1
        pitch = harmony.above(lowest, chord.tones[0]) + figure[index // doubled % len(figure)]
        notes.append(note._replace(pitches=(harmony.nearest(pitch, chord.tones + chord.scale),)))
        before = chord
    return notes


def with_lead_ins(rng: Generator, form: Form, harmony: Harmony, notes: list[Note]) -> list[Note]:
    """End some bars with up to three notes that climb or fall to the next bar's first."""
    step = pick(rng, (form.tatums_per_beat, max(form.tatums_per_beat // 2, 1)))
    step = form.tatums_per_beat if form.tatums_per_beat == 3 else step
    chance, firsts = rng.uniform(0.2, 0.9), {note.start: note for note in notes}
    for number, end in enumerate(form.starts[1:-1]):
        if end not in firsts or rng.random() > chance * (1 if number % 2 else 0.4):
            continue
        count = min(pick(rng, (1, 1, 2, 3)), form.bars[number] - 1)
        start, target = end - count * step, firsts[end].pitches[0]
        side, scale = pick(rng, (-2, -2, -1, 2)), harmony.at(start).scale
        notes = [
            note._replace(length=min(note.length, start - note.start))
            if note.start < start
            else note
            for note in notes
            if not start <= note.start < end
        ]
        for left in range(1, count + 1):
            pitch = target + side * left
            pitch = pitch if side == -1 else harmony.nearest(pitch, scale)
            notes.append(Note(end - left * step, step, 0.8, (pitch,)))
    return sorted(notes)
