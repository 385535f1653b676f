"""The drums, bass, chords and broken chords of an improvised song."""

from collections.abc import Iterator

from numpy.random import Generator

from beatssl.synth import bass_lines, jazz
from beatssl.synth.form import Form
from beatssl.synth.harmony import Harmony
from beatssl.synth.patterns import disguised, play, unaccented, with_rests
from beatssl.synth.preset import VARIED, Preset, happens
from beatssl.synth.score import Note, Parts, pick
from beatssl.synth.styles import Style

_STAND_INS = {
    "snare": ("snare", "snare", "snare", "clap", "rim", "brush"),
    "clap": ("clap", "snare"),
    "rim": ("rim", "snare", "brush"),
    "hat": ("hat", "hat", "hat", "shaker", "ride"),
    "ride": ("ride", "ride", "open", "hat"),
}
_BASS_LINES = {
    "folk": ("fifths", "fifths", "roots"),
    "latin": ("fifths", "fifths", "riff"),
    "jazz": ("walking",),
    "blues": ("riff", "riff", "walking", "roots"),
    "classical": ("roots", "roots", "walking"),
}


class Accompanist:
    """Writes parts on one form and harmony."""

    def __init__(
        self, rng: Generator, style: Style, form: Form, harmony: Harmony, preset: Preset = VARIED
    ) -> None:
        self._rng, self._style, self._form, self._harmony = rng, style, form, harmony
        self._preset = preset
        loose = style.tradition in ("jazz", "classical", "blues")
        self._variation = rng.uniform(0, 0.4 if loose else 0.15)
        self._unaccented = happens(rng, preset.unaccented)
        self._disguised = happens(rng, preset.disguised)

    def _idiomatic(self) -> bool:
        return happens(self._rng, self._preset.idiomatic)

    def _rhythm(
        self, patterns: str, invention: float, variation: float = 1.0, drum: bool = False
    ) -> list[Note]:
        rng, pushed = self._rng, self._harmony.pushed
        invention *= self._preset.invention
        if self._disguised and (drum or rng.random() < 0.5):
            patterns, invention = disguised(rng, self._style, patterns, drum), invention / 4
        notes = play(rng, self._style, self._form, patterns, invention, variation * self._variation)
        notes = unaccented(self._form, notes) if self._unaccented else notes
        if invention:  # the parts that keep strict time do not follow a chord that comes early
            moved = (note._replace(start=pushed.get(note.start, note.start)) for note in notes)
            notes = list({note.start: note for note in moved}.values())
        return with_rests(rng, self._form, notes, self._preset.rests)

    def _within_chords(self, notes: list[Note]) -> Iterator[Note]:
        """Split each note that is held into a new chord, so that it is struck again there."""
        struck = {note.start for note in notes}
        for note in notes:
            start, end = note.start, note.start + note.length
            while (change := self._harmony.next_change(start)) is not None and change < end:
                yield note._replace(start=start, length=change - start)
                start = end if change in struck else change
            if start < end:
                yield note._replace(start=start, length=end - start)

    def drums(self) -> Parts:
        rng, form = self._rng, self._form
        parts: Parts = {}
        for name, patterns in self._style.drums.items():
            if rng.random() < self._preset.kit:
                notes = self._rhythm(patterns, 0.3 * (name in ("kick", "conga")), 0.5, True)
                if self._style.tradition == "jazz" and name in ("kick", "snare"):
                    swings = self._style.tatums_per_beat < 4 and self._idiomatic()
                    notes = jazz.drum_comping(rng, form) if swings else notes
                parts.setdefault(pick(rng, _STAND_INS.get(name, (name,))), []).extend(notes)
        if rng.random() < 0.2:
            extra = self._rhythm(self._style.chords, 1)
            parts.setdefault(pick(rng, ("conga", "bell", "shaker", "tom")), []).extend(extra)
        fills = pick(rng, (0, 0.2, 0.6))
        for end in form.starts[4:-1:4]:
            if rng.random() < fills:
                steps = range(end - pick(rng, (1, 1, 2, 3)) * form.tatums_per_beat, end)
                for name in parts.keys() - {"kick"}:
                    parts[name] = [note for note in parts[name] if note.start not in steps]
                for index, step in enumerate(steps):
                    name = ("snare", "tom", "floor")[3 * index // len(steps)]
                    if rng.random() < 0.75:
                        parts.setdefault(name, []).append(Note(step, 1, rng.uniform(0.5, 1)))
            if rng.random() < fills:
                parts.setdefault("crash", []).append(Note(end, 1, 0.9))
        return parts

    def bass(self) -> list[Note]:
        rng, harmony, style = self._rng, self._harmony, self._style
        line = pick(rng, _BASS_LINES.get(style.tradition, ("roots", "roots", "riff", "fifths")))
        lowest = int(
            rng.integers(36, 46) if style.tradition == "classical" else rng.integers(28, 37)
        )
        cycle = style.beats_per_bar * style.tatums_per_beat * pick(rng, (1, 2))
        riff = [pick(rng, (0, 0, 0, 12, 7, 7, 4, 10, 9, 5, -2, -5)) for _ in range(cycle)]
        rhythm = self._rhythm(style.bass, 0.05 if style.tradition == "jazz" else 0.25, 0.6)
        idiomatic, form = self._idiomatic(), self._form
        if idiomatic and line == "walking" and len(rhythm) > 0.7 * sum(form.bars):
            return bass_lines.walking(rng, form, harmony, lowest)
        if idiomatic and line in ("riff", "roots") and len(rhythm) > 0.7 * sum(form.bars):
            blues = style.tradition == "blues"
            if style.tradition != "classical" and rng.random() < 0.4 + 0.3 * blues:
                return bass_lines.figured(rng, form, harmony, rhythm, lowest, blues)
        notes, strengths, pitch, before = [], form.strengths(), lowest, None
        for note in self._within_chords(rhythm):
            chord = harmony.at(note.start)
            root = harmony.above(lowest, chord.bass)
            if chord is not before or (not strengths[note.start] and rng.random() < 0.75):
                pitch = root
            elif line == "walking" or (line != "riff" and rng.random() < 0.12):
                step = pick(rng, (-4, -2, -2, 2, 2, 4)) + (root + 3 - pitch) // 4
                pitch = harmony.nearest(pitch + step, chord.scale)
            elif line == "fifths":
                pitch = harmony.above(lowest - 2, chord.tones[2]) if pitch == root else root
            elif line == "riff":
                pitch = harmony.nearest(root + riff[note.start % cycle], chord.scale + chord.tones)
            else:
                pitch = root
            before = chord
            notes.append(note._replace(pitches=(pitch,)))
        leads_in = idiomatic and rng.random() < 0.6
        return bass_lines.with_lead_ins(rng, form, harmony, notes) if leads_in else notes

    def chords(self, *, held: bool = False) -> list[Note]:
        """Write the chords in the style's rhythm, or with each one `held` until the next."""
        rng, harmony = self._rng, self._harmony
        if (
            self._style.tradition == "jazz"
            and not held
            and self._idiomatic()
            and rng.random() < 0.7
        ):
            return jazz.comping(rng, self._form, harmony)
        lowest, spread = int(rng.integers(45, 66)), rng.random() < 0.4
        whole = [Note(0, self._form.starts[-1], 0.7)]
        notes = []
        for note in self._within_chords(whole if held else self._rhythm(self._style.chords, 0.25)):
            tones = harmony.at(note.start).tones
            pitches = sorted({harmony.above(lowest, tone) for tone in tones})
            if spread:
                pitches = [harmony.above(lowest - 10, tones[0]), *pitches, pitches[0] + 12]
            notes.append(note._replace(pitches=tuple(pitches)))
        return notes

    def broken_chords(self) -> list[Note]:
        rng, harmony, style = self._rng, self._harmony, self._style
        lowest, ring = int(rng.integers(43, 68)), pick(rng, (1, 2, 4, 6))
        figures = ((0, 2, 1, 2), (0, 1, 2, 3), (0, 2, 3, 4, 3, 2), (0, 1, 2), (3, 2, 1, 0))
        figure = pick(rng, (*figures, (0, *rng.integers(1, 6, 7).tolist())))
        notes, index, strengths = [], 0, self._form.strengths()
        for note in self._rhythm(style.arpeggio or style.chords, 0.15):
            index = 0 if not strengths[note.start] else index + 1
            tones = harmony.at(note.start).tones[:3]
            root = harmony.above(lowest, tones[0])
            octave, tone = divmod(figure[index % len(figure)], 3)
            pitch = harmony.above(root, tones[tone]) + 12 * octave
            left = (harmony.next_change(note.start) or note.start + ring) - note.start
            notes.append(note._replace(length=min(ring, left), pitches=(pitch,)))
        return notes
