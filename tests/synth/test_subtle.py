import numpy as np
import pytest

from beatssl.synth import bass_lines, improvise, progressions
from beatssl.synth.form import Form
from beatssl.synth.harmony import Harmony
from beatssl.synth.patterns import disguised, unaccented
from beatssl.synth.preset import SUBTLE
from beatssl.synth.score import Note
from beatssl.synth.styles import STYLES

FORM = Form((4,) * 32, 2, np.arange(257) / 4)


def test_subtle_songs_do_not_clip_and_have_their_beats_in_order():
    for song in (improvise(seed, 2, 4000, SUBTLE) for seed in range(150)):
        assert 0 < np.abs(song.mixture).max() < 1 and (np.diff(song.beats) > 0).all()


def test_every_written_chord_lies_in_its_scale():
    text = " ".join(phrases for each in progressions._PHRASES.values() for phrases in each)
    for symbol in set(text.replace(";", " ").split()) - {"|", "."}:
        chord = progressions.read_chord(symbol, key=5)
        assert {chord.bass} <= set(chord.tones) <= set(chord.scale), symbol


def test_a_walking_bass_lands_on_chords_and_stresses_no_downbeat():
    rng, on_root = np.random.default_rng(0), {position: [] for position in range(4)}
    for _ in range(20):
        harmony = Harmony(rng, FORM, "jazz", SUBTLE)
        notes = [n for n in bass_lines.walking(rng, FORM, harmony, 30) if n.start % 2 == 0]
        assert [note.start for note in notes] == list(range(0, 256, 2))
        assert notes[0].velocity == notes[2].velocity <= notes[1].velocity
        for beat, note in enumerate(notes):
            tone = (note.pitches[0] - harmony.tonic) % 12
            on_root[beat % 4].append(tone == harmony.at(note.start).bass)
    first, second, third, fourth = (np.mean(each) for each in on_root.values())
    assert first > 0.6 > third > max(second, fourth)


def test_disguised_drums_repeat_or_swap_the_halves_of_a_bar():
    rng, pattern = np.random.default_rng(0), "X... .... x.x. ...."
    found = {disguised(rng, STYLES[0], pattern, mislead=True) for _ in range(40)}
    assert found == {"X... .... X... ....", "x.x. .... x.x. ....", "x.x. .... X... ...."}


def test_unaccented_notes_keep_the_backbeat():
    notes = [Note(2 * beat, 1, velocity) for beat, velocity in enumerate((1, 0.9, 0.4, 0.9))]
    assert [n.velocity for n in unaccented(FORM, notes)] == pytest.approx([0.7, 0.9, 0.7, 0.9])
