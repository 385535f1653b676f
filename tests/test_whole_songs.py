"""The default tracker on whole recordings: levels, tempo changes, breaks and sound around songs."""

import json
import shutil
import subprocess

import numpy as np
import pytest

from beatssl import Tracker
from beatssl.audio.decode import read_audio
from beatssl.evaluation.metrics import f_measure
from beatssl.tracking.exports import text
from tests import noises
from tests.drum_machine import RATE, joined, metronome, play

WORDS = (
    "Thank you for waiting while we found another cable. This one is about a ferry that never "
    "left the harbour, and about the people who lived on it for most of a winter."
)


@pytest.fixture(scope="module")
def tracker():
    return Tracker.load()


def bars(style, bpm, count):
    return play(style, bpm, [4] * count, start=0)


def f1(reference, estimate):
    return f_measure(reference + 5, estimate + 5)  # from the first beat on


def test_a_middle_third_in_half_time_keeps_every_beat(tracker):
    song = joined(bars("rock", 170, 24), bars("rock", 85, 12), bars("rock", 170, 24))
    rhythm = tracker(song.audio)
    np.testing.assert_allclose(rhythm.beats, np.arange(288) * 60 / 170, atol=0.04)
    assert [round(section.bpm) for section in rhythm.sections] == [170]


@pytest.mark.parametrize("tempi", [(110, 146), (100, 150), (124, 130, 124)])
def test_a_real_change_of_tempo_is_followed_and_gives_sections(tracker, tempi):
    parts = [bars("rock", bpm, 10) for bpm in tempi]
    song = joined(*parts)
    rhythm = tracker(song.audio)
    assert f1(song.beats, rhythm.beats) > 0.98
    starts = song.beats[::40]
    wanted = np.transpose([starts, [*starts[1:], song.beats[-1]], tempi])
    np.testing.assert_allclose(rhythm.sections, wanted, atol=1.1)
    written = json.loads(text.fields(rhythm))["sections"]
    assert written == [pytest.approx(each._asdict(), abs=0.01) for each in rhythm.sections]


def with_a_break(tremolo):
    """32 bars of house at 128 BPM, of which 13 to 20 are one chord."""
    time = np.arange(15 * RATE) / RATE
    chord = sum(0.1 * np.sin(2 * np.pi * hz * time) for hz in (220, 262, 330, 440))
    if tremolo:
        chord *= 0.5 + 0.5 * np.sin(2 * np.pi * np.cumsum(np.linspace(8, 1, len(time))) / RATE)
    return joined(bars("house", 128, 12), chord, bars("house", 128, 12)).audio


@pytest.mark.filterwarnings("error::beatssl.TempoWarning")
@pytest.mark.parametrize("tremolo", [False, True])
@pytest.mark.parametrize("constant", [False, True])
def test_the_pulse_runs_through_a_break(tremolo, constant):
    rhythm = Tracker.load(constant_tempo=constant)(with_a_break(tremolo))
    np.testing.assert_allclose(rhythm.beats, np.arange(128) * 60 / 128, atol=0.03)
    assert rhythm.positions.tolist() == [1, 2, 3, 4] * 32


def test_the_grid_of_another_decoder_has_no_hole_either():
    rhythm = Tracker.load(constant_tempo=True, name="dbn")(with_a_break(tremolo=False))
    assert len(rhythm.beats) > 125 and np.ptp(np.diff(rhythm.beats)) < 1e-9


@pytest.fixture(params=["espeak", "babble", "applause", "drone"])
def no_music(request, tmp_path):
    if request.param != "espeak":
        return getattr(noises, request.param)(12.3)
    if not shutil.which("espeak-ng"):
        pytest.skip("needs espeak-ng")
    subprocess.run(["espeak-ng", "-w", tmp_path / "words.wav", WORDS], check=True)
    return read_audio(str(tmp_path / "words.wav"), RATE)


def test_what_is_no_music_has_no_beats(tracker, no_music):
    assert len(tracker(no_music, RATE).beats) == 0
    song = joined(no_music, bars("rock", 120, 8), no_music)
    found = tracker(song.audio).beats
    # A sound that falls on the pulse next to the song may be its pick-up, or its last stroke.
    assert song.beats[0] - 0.6 < found[0] and found[-1] < song.beats[-1] + 1.1
    assert f1(song.beats, found) > 0.95


def test_speech_between_two_songs_parts_their_sections(tracker):
    show = joined(bars("rock", 120, 8), noises.babble(14), bars("house", 132, 8))
    rhythm = tracker(show.audio)
    np.testing.assert_allclose(rhythm.sections, [(0, 15.5, 120), (30, 44.1, 132)], atol=1.1)


def test_soft_music_keeps_its_beats_beside_speech(tracker):
    time = np.arange(round(0.75 * RATE)) / RATE
    swell = np.minimum(time / 0.05, 1) * np.exp(-2 * time) * (1 - (time / 0.75) ** 8)
    keys = np.random.default_rng(0).choice([57, 59, 60, 62, 64, 65, 67, 69, 72], 24)
    tune = np.concatenate(
        [
            swell
            * sum(
                np.sin(2 * np.pi * n * 440 * 2 ** ((key - 69) / 12) * time) / n**2
                for n in (1, 2, 3)
            )
            for key in keys
        ]
    )
    found = tracker(np.append(noises.babble(10), 0.05 * tune), RATE).beats
    assert (
        found[0] > 9
        and (np.abs(10 + 0.75 * np.arange(24)[:, None] - found).min(axis=1) < 0.07).mean() > 0.85
    )


@pytest.mark.parametrize("accent", ["high tick", "loud tick"])
@pytest.mark.parametrize(("bpm", "bar"), [(60, 4), (72, 4), (72, 3), (120, 5)])
def test_the_bars_of_a_metronome_begin_on_its_accents(tracker, accent, bpm, bar):
    times = np.arange(5 * bar) * 60 / bpm
    rhythm = tracker(metronome(times, times[-1] + 60 / bpm, accent, bar))
    np.testing.assert_allclose(rhythm.downbeats, times[::bar], atol=0.04)


@pytest.mark.parametrize("start", [8.0, 8.1, 8.25, 8.4])
def test_digital_silence_in_a_song_has_no_beat(tracker, start):
    samples = bars("rock", 120, 10).audio[0].copy()
    samples[round(start * RATE) : round((start + 1.3) * RATE)] = 0
    rhythm = tracker(samples, RATE)
    assert not ((rhythm.beats > start + 0.05) & (rhythm.beats < start + 1.24)).any()
    assert len(rhythm.beats) >= 37 and rhythm.strengths.min() > 0


def test_a_short_rest_keeps_its_beat(tracker):
    song = bars("rock", 120, 10)
    song.audio[0][round(8.3 * RATE) : round(8.9 * RATE)] = 0
    assert f1(song.beats, tracker(song.audio).beats) == 1
