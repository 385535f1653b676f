"""Which chord sounds when, in an improvised song."""

import bisect
from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from beatssl.synth.form import Form
from beatssl.synth.preset import VARIED, Preset, happens
from beatssl.synth.progressions import MAJOR, Changes, Chord, draw_progression
from beatssl.synth.score import pick
from beatssl.synth.styles import Tradition

_MINOR = (0, 2, 3, 5, 7, 8, 10)
_SCALES = (MAJOR, MAJOR, MAJOR, _MINOR, _MINOR, (0, 2, 4, 5, 7, 9, 10), (0, 2, 3, 5, 7, 9, 10))
_DEGREES = (0, 0, 0, 1, 2, 3, 3, 4, 4, 4, 5, 5, 6)
_TWELVE_BARS = (0, 0, 0, 0, 3, 3, 0, 0, 4, 3, 0, 0)
# Pairs of chances: that a bar keeps the chord before it, and that the chord changes in mid-bar.
_PACES: dict[str, tuple[tuple[float, float], ...]] = {
    "pop": ((0, 0), (0, 0), (0, 0.3), (0.2, 0.2), (0, 0.9), (0.8, 0), (0.4, 0.1)),
    "electronic": ((0, 0), (0, 0.3), (0.9, 0), (0.4, 0)),
    "folk": ((0, 0), (0.3, 0.1), (0.8, 0), (0.1, 0.3)),
    "jazz": ((0, 0.3), (0.1, 0.6), (0.3, 0.1), (0, 0.9)),
    "classical": ((0, 0.2), (0.1, 0.5), (0.4, 0.1), (0, 0.9)),
}


class Harmony:
    """A key and its chords. `changes` holds the tatum on which each of `chords` begins."""

    def __init__(
        self, rng: Generator, form: Form, tradition: Tradition, preset: Preset = VARIED
    ) -> None:
        self.tonic = int(rng.integers(12))
        self._scale = pick(rng, _SCALES)
        self._sevenths = 0.9 if tradition in ("jazz", "blues") else pick(rng, (0, 0.1, 0.5))
        self._chromatic = 0.25 if tradition == "jazz" else 0.06
        self._inverted = 0.35 if tradition == "classical" else 0.06
        draw = draw_progression if happens(rng, preset.progressions) else self._cycle
        bars = draw(rng, form, tradition)
        pushed = 0 if tradition == "classical" else pick(rng, (0, 0, 0, 0.15, 0.5))
        pushes = rng.random((len(bars), 8)) < pushed
        early = form.tatums_per_beat // 2
        self.changes: list[int] = []
        self.chords: list[Chord] = []
        self.pushed: dict[int, int] = {}
        """Tatums whose chord comes half a beat early, and where it comes instead."""
        for number, (start, length) in enumerate(zip(form.starts, form.bars, strict=False)):
            for share, chord in bars[number % len(bars)]:
                beat = min(int(np.ceil(share * length)), length - 1)
                tatum = start + beat * form.tatums_per_beat
                if tatum and pushes[number % len(bars), beat] and (beat or number % 2):
                    self.pushed[tatum] = tatum = tatum - early
                if not self.changes or tatum > self.changes[-1]:
                    self.changes.append(tatum)
                    self.chords.append(chord)

    def _chord(self, rng: Generator, degree: int) -> Chord:
        steps = (0, 2, 4, 6) if rng.random() < self._sevenths else (0, 2, 4)
        tones = tuple(self._scale[(degree + step) % 7] for step in steps)
        if rng.random() < self._chromatic:
            root = tones[0] + pick(rng, (0, 0, -1))
            tones = tuple((root + step) % 12 for step in (0, 4, 7, 10))
        bass = pick(rng, tones[1:3]) if rng.random() < self._inverted else tones[0]
        return Chord(tones, bass, self._scale)

    def _walk(self, rng: Generator) -> Iterator[Chord]:
        degree = 0
        while True:
            yield self._chord(rng, degree)
            others = [other for other in _DEGREES if other != degree]
            degree = (degree + 3) % 7 if rng.random() < 0.3 else pick(rng, others)

    def _cycle(self, rng: Generator, form: Form, tradition: Tradition) -> list[Changes]:
        """Draw the bars that repeat, with chords that wander through the scale."""
        if tradition == "blues" and rng.random() < 0.75:
            chords = {degree: self._chord(rng, degree) for degree in set(_TWELVE_BARS)}
            degrees = np.roll(_TWELVE_BARS, 4 * rng.integers(3))
            return [[(0, chords[degree])] for degree in degrees]
        walk = self._walk(rng)
        loops = tradition not in ("jazz", "classical") and rng.random() < 0.65
        kept, split = pick(rng, _PACES.get(tradition, _PACES["pop"]))
        split *= min(1, (form.period * form.bars[0] / 2) ** 2)  # short bars hold fewer chords
        bars: list[Changes] = []
        for number in range(pick(rng, (1, 2, 2, 4, 4, 4, 4, 8, 8)) if loops else len(form.bars)):
            if number and rng.random() < (kept if number % 2 else kept / 4):
                bars.append([])
                continue
            shares = [0.0]
            if rng.random() < split:
                busy = ((0.5,), (0.5,), (0.5,), (0.75,), (0.5, 0.75), (0.25, 0.5, 0.75))
                shares += pick(rng, busy if tradition == "classical" else busy[:4])
            bars.append([(share, next(walk)) for share in shares])
        return bars

    def at(self, tatum: int) -> Chord:
        return self.chords[bisect.bisect_right(self.changes, tatum) - 1]

    def next_change(self, tatum: int) -> int | None:
        index = bisect.bisect_right(self.changes, tatum)
        return self.changes[index] if index < len(self.changes) else None

    def above(self, lowest: int, tone: int) -> int:
        """Find the first MIDI pitch from `lowest` up that is `tone` semitones above a tonic."""
        return lowest + (self.tonic + tone - lowest) % 12

    def nearest(self, pitch: int, tones: tuple[int, ...]) -> int:
        return min((self.above(pitch - 6, tone) for tone in tones), key=lambda p: abs(p - pitch))
