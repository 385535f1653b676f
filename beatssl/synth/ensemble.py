"""Who plays in an improvised song, on what, and how tightly."""

import numpy as np
from numpy.random import Generator

from beatssl.common.units import Array, Samples
from beatssl.synth import jazz
from beatssl.synth.accompaniment import Accompanist
from beatssl.synth.form import Form
from beatssl.synth.harmony import Harmony
from beatssl.synth.instrument import Instrument
from beatssl.synth.kit import draw_drum, recorded_drum
from beatssl.synth.melody import write_melody
from beatssl.synth.one_shots import load_one_shots
from beatssl.synth.performance import add_sounds
from beatssl.synth.preset import VARIED, Preset, for_style, happens
from beatssl.synth.score import Note, Parts, pick
from beatssl.synth.studio import distorted, echoed, pumped, rms
from beatssl.synth.styles import Style
from beatssl.synth.voice import sing

_LONGEST_NOTE = 4.0  # seconds
_COMPING = {
    "jazz": ("piano", "piano", "piano", "guitar", "winds"),
    "folk": ("guitar", "guitar", "guitar", "piano"),
    "blues": ("guitar", "guitar", "piano", "organ"),
}
_CONSORTS = (("piano",), ("piano",), ("strings",), ("strings", "strings", "winds"), ("guitar",))


class Ensemble:
    """Improvises on a form, into `length` samples."""

    def __init__(
        self,
        rng: Generator,
        style: Style,
        form: Form,
        length: int,
        sample_rate: int,
        preset: Preset = VARIED,
    ) -> None:
        self._rng, self._style, self._form = rng, style, form
        self._length, self._sample_rate, self._preset = length, sample_rate, preset
        self._harmony = Harmony(rng, form, style.tradition, preset)
        self._accompanist = Accompanist(rng, style, form, self._harmony, preset)
        self._looseness = rng.uniform(0.001, 0.004 if style.tradition == "electronic" else 0.014)
        self._tuning = rng.uniform(-0.5, 0.5) if rng.random() < 0.4 else 0.0
        self._pedal = form.expressive and rng.random() < 0.7
        self._looseness *= 1.6 if form.expressive else 1
        produced = style.tradition in ("pop", "electronic")
        self._effects = happens(rng, preset.effects * produced)

    def _one_shot(self, kind: str) -> Array | None:
        path = self._preset.one_shots
        recorded = path and self._rng.random() < self._preset.recorded
        return load_one_shots(path).draw(self._rng, kind) if path and recorded else None

    def _expressed(self, notes: list[Note], family: str) -> list[Note]:
        """Weaken the accents, and let a piano's or guitar's notes ring until the chord changes."""
        rng, rings = self._rng, self._pedal and family in ("piano", "guitar")
        accents, longest = rng.uniform(0, 0.7), 2 * self._form.tatums_per_beat
        played = []
        for note in notes:
            left = (self._harmony.next_change(note.start) or note.start) - note.start
            length = max(note.length, min(left, longest)) if rings else note.length
            velocity = note.velocity**accents * rng.lognormal(0, 0.2)
            played.append(note._replace(length=length, velocity=velocity))
        return played

    def _in_sections(self, track: Samples) -> Samples:
        """Make a part softer or silent on one side of the bar where a new section begins."""
        form, rng = self._form, self._rng
        if form.turn is not None and rng.random() < 0.45:
            border = int((form.tatums[form.starts[form.turn]] - 0.02) * self._sample_rate)
            soft = np.arange(len(track), dtype=np.float32) - border
            soft = (soft * pick(rng, (-100, -100, 10)) / self._sample_rate).clip(0, 1)
            return track * (1 - pick(rng, (0.5, 0.7, 0.98)) * soft)
        return track

    def _timed(self, notes: list[Note], looseness: float) -> tuple[list[Note], Array, Array]:
        """Return the notes that can be heard, with their starts and lengths in seconds."""
        tatums, seconds = self._form.tatums, self._length / self._sample_rate
        last = len(tatums) - 1
        ends = [tatums[min(note.start + note.length, last)] for note in notes]
        heard = [
            (n, e)
            for n, e in zip(notes, ends, strict=True)
            if e > -0.5 and tatums[n.start] < seconds
        ]
        starts = tatums[[note.start for note, _ in heard]]
        held = np.array([end for _, end in heard]) - starts
        errors = self._rng.normal(0, looseness, len(heard))
        return [note for note, _ in heard], starts + errors, held

    def _strike(
        self, track: Samples, notes: list[Note], starts: Array, name: str, gain: float
    ) -> None:
        rng, rate, recorded = self._rng, self._sample_rate, self._one_shot(name)
        if recorded is None:
            stroke = draw_drum(rng, name, rate)
        else:
            stroke = recorded_drum(rng, name, recorded, rate)
        add_sounds(rng, track, notes, [stroke] * len(notes), starts * rate, gain)

    def drums(self) -> Samples:
        """Improvise the drum track, which is silent in a song without drums."""
        drumless = for_style(self._preset.drumless, self._style)
        drummer = self._style.drums and self._rng.random() >= drumless
        return self._in_sections(self.play_drums(self._accompanist.drums() if drummer else {}))

    def play_drums(self, parts: Parts) -> Samples:
        """Play the notes of each drum into one track."""
        track = np.zeros(self._length, np.float32)
        for name, notes in parts.items():
            self._strike(track, *self._timed(notes, 0.6 * self._looseness)[:2], name, 1.0)
        return track

    def play(self, notes: list[Note], family: str, looseness: float = 1.0) -> Samples:
        """Play pitched notes on an instrument of `family`, into a track of their own."""
        rng, rate = self._rng, self._sample_rate
        track = np.zeros(self._length, np.float32)
        notes = self._expressed(notes, family) if self._form.expressive else notes
        notes, starts, held = self._timed(notes, looseness * self._looseness)
        held = np.minimum(held * rng.uniform(0.55, 1.15), _LONGEST_NOTE)
        recorded = self._one_shot(family)
        instrument = Instrument(rng, family, held.max(initial=0), rate, self._tuning, recorded)
        if family in ("strings", "pad"):
            starts -= 0.02  # players of slow attacks begin early
        spread = family == "guitar" or (family == "piano" and self._form.expressive)
        if spread and notes and len(notes[0].pitches) > 1:
            gap = rng.uniform(0.002, 0.012)
            strummed = [
                (note._replace(pitches=(pitch,)), start + gap * (string - 1), seconds)
                for note, start, seconds in zip(notes, starts, held, strict=True)
                for string, pitch in enumerate(note.pitches)
            ]
            notes = [note for note, _, _ in strummed]
            starts, held = np.array([times for _, *times in strummed]).T
        sounds = map(instrument.play, (note.pitches for note in notes), held)
        add_sounds(rng, track, notes, sounds, starts * rate, 1.0)
        if family in ("guitar", "piano", "bass") and recorded is None and rng.random() < 0.7:
            self._strike(
                track, notes, starts, "pick", rng.uniform(0.1, 0.6 if family == "bass" else 2)
            )
        return track

    def _lead(self, family: str) -> Samples:
        rng, tradition = self._rng, self._style.tradition
        words = family == "voice"
        runs = rng.random() < (
            0.12 if words else 0.5 if tradition in ("jazz", "classical") else 0.2
        )
        centre = int(rng.integers(52, 72) if words else rng.integers(60, 82))
        free = happens(rng, self._preset.idiomatic)
        if free and not words and tradition in ("jazz", "blues") and rng.random() < 0.6:
            notes = jazz.solo(rng, self._form, self._harmony, centre)
        else:
            notes = write_melody(rng, self._form, self._harmony, tradition, centre, runs, free)
        if family == "horn" and self._preset.one_shots and rng.random() < 0.5:
            family = "winds"
        if family not in ("voice", "horn"):
            return self.play(notes, family, 1.5)
        notes, starts, held = self._timed(notes, rng.uniform(0.008, 0.035))
        starts += rng.uniform(-0.01, 0.03)
        ends = starts + held - rng.uniform(0, 0.09, len(held)) * (rng.random(len(held)) < 0.7)
        pitches = [note.pitches[0] + self._tuning for note in notes]
        rows = np.c_[np.sort(starts), ends, pitches, [note.velocity for note in notes]]
        return sing(rng, rows, self._length, self._sample_rate, words=words)

    def _parts(self) -> list[tuple[Samples, float]]:
        """Choose the players, and return each one's track with its usual level in dB."""
        rng, tradition, write = self._rng, self._style.tradition, self._accompanist
        classical = tradition == "classical"
        comping = _COMPING.get(tradition, ("guitar", "guitar", "piano", "organ", "chords"))
        families = pick(rng, _CONSORTS) if classical or rng.random() < 0.1 else comping
        solo = families in (("piano",), ("guitar",)) or rng.random() < 0.1
        families = families[:1] if solo else families
        parts = []
        if rng.random() < 0.92:
            family = families[0] if solo or classical else "bass"
            parts.append((self.play(write.bass(), family), -3.0 if solo or classical else 0.0))
        broken = rng.random() < (0.5 if self._style.arpeggio else 0.08)
        if broken:
            parts.append((self.play(write.broken_chords(), pick(rng, families)), -4))
        for chance in (0.45 if broken else 0.95, 0.05 if solo else 0.3):
            if rng.random() < chance:
                track = self.play(write.chords(), family := pick(rng, families))
                driven = (
                    family == "guitar" and tradition in ("pop", "blues") and rng.random() < 0.35
                )
                parts.append((distorted(rng, track) if driven else track, -3))
        if not solo and rng.random() < 0.35:
            parts.append((self.play(write.chords(held=True), pick(rng, ("pad", "strings"))), -7))
        leads = families if classical or solo else ("horn", "horn", "melody", "guitar", "piano")
        leads += ("horn",) * (classical and not solo)
        sung = rng.random() < for_style(self._preset.sung, self._style)
        if not parts or rng.random() < 0.93:
            track = self._lead("voice" if sung else pick(rng, leads))
            echo = not classical and rng.random() < 0.15
            parts.append((echoed(rng, track, self._sample_rate) if echo else track, 2))
        if rng.random() < 0.35:
            parts.append((self._lead(pick(rng, leads)), -4))
        return parts

    def band(self) -> Samples:
        """Improvise and mix all parts but the drums. Each part swells and fades by itself."""
        rng, total = self._rng, np.zeros(self._length, np.float32)
        swell = rng.uniform(0, 6 if self._style.tradition == "classical" else 2)
        steps = -(-self._length // 64)
        for track, level in self._parts():
            knots = level + rng.normal(0, 3.5) + rng.normal(0, swell, 8)
            gains = 10 ** (np.interp(np.linspace(0, 7, steps), np.arange(8), knots) / 20) / rms(
                track
            )
            if self._effects and level != 0 and rng.random() < 0.4:  # the bass has no echo
                delay = pick(rng, (0.5, 0.75, 0.75)) * self._form.period
                track = echoed(rng, track, self._sample_rate, delay)
            total += self._in_sections(track) * gains.astype(np.float32).repeat(64)[: self._length]
        if self._effects and self._style.tradition == "electronic":
            return pumped(rng, total, self._form.beats, self._sample_rate)
        return total
