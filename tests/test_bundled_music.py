"""The default tracker on music whose right answer is known, and on sound that is not music."""

import io
import warnings

import mido
import numpy as np
import pytest

from beatssl import TempoWarning, Tracker
from beatssl.audio.decode import read_audio
from beatssl.evaluation.metrics import f_measure
from beatssl.evaluation.sets import load_sets
from beatssl.tracking.exports import midi
from tests.drum_machine import RATE, metronome, play

TIME = np.arange(20 * RATE) / RATE
HISS = np.random.default_rng(0).normal(0, 1e-3, len(TIME))


@pytest.fixture(scope="module")
def tracker():
    return Tracker.load()


def told(tracker, **settings):
    decoder = tracker.spec.decoder.overridden(settings)
    return Tracker(tracker.model, tracker.spec.changed({"decoder": decoder}))


def f1(reference, estimate):
    return f_measure(reference + 5, estimate + 5)  # from the first beat on


@pytest.mark.parametrize(
    ("style", "bpm", "low", "high"), [("house", 128, 128, 128), ("dnb", 174, 172, 176)]
)
def test_a_narrow_tempo_range_is_not_rounded_to_frames(tracker, style, bpm, low, high):
    song = play(style, bpm, [4] * 12)
    rhythm = told(tracker, min_bpm=low, max_bpm=high)(song.audio)
    assert f1(song.beats, rhythm.beats) == 1 and rhythm.bpm == pytest.approx(bpm, abs=0.05)


def test_beats_are_finer_than_a_frame(tracker):
    song = play("house", 127, [4] * 6)
    errors = tracker(song.audio).beats - song.beats
    assert errors.std() < 0.003 and abs(errors.mean()) < 0.008  # whole frames would give 0.006


@pytest.mark.parametrize(
    ("style", "bpm", "bars", "within"),
    [("house", 120, 4, 0.1), ("house", 128, 4, 0.1), ("house", 140, 4, 0.1), ("dnb", 174, 2, 0.1)],
)
def test_a_loop_has_its_own_beats_and_tempo(tracker, style, bpm, bars, within):
    rhythm = tracker(play(style, bpm, [4] * bars, start=0).audio)
    assert rhythm.positions.tolist() == [1, 2, 3, 4] * bars
    assert rhythm.bpm == pytest.approx(bpm, abs=within)


@pytest.mark.filterwarnings("error::beatssl.TempoWarning")
@pytest.mark.parametrize(("start", "bars"), [(0.5, 32), (0, 8)])
def test_a_constant_tempo_is_one_midi_event_after_the_lead_in(tracker, start, bars):
    song = play("house", 128, [4] * bars, start)
    rhythm = told(tracker, constant_tempo=True)(song.audio)
    assert np.ptp(np.diff(rhythm.beats)) < 1e-9 and f1(song.downbeats, rhythm.downbeats) == 1
    midi.write(rhythm, "", file := io.BytesIO())
    messages = list(mido.MidiFile(file=io.BytesIO(file.getvalue())))
    tempi = [mido.tempo2bpm(message.tempo) for message in messages if message.type == "set_tempo"]
    assert tempi[-1] == pytest.approx(128, abs=0.02) and len(tempi) <= 2  # one is the lead-in's
    times = np.cumsum([message.time for message in messages])
    notes = times[[message.type == "note_on" for message in messages]]
    np.testing.assert_allclose(notes, song.beats, atol=0.015)


def test_a_constant_tempo_warns_of_music_that_speeds_up(tracker):
    song = play("rock", 110, [4] * 10, final_bpm=130)
    with pytest.warns(TempoWarning, match="samples: the tempo is not constant"):
        rhythm = told(tracker, constant_tempo=True)(song.audio)
    assert rhythm.off_grid > 0.3 and np.ptp(np.diff(rhythm.beats)) < 1e-9
    with warnings.catch_warnings(action="error", category=TempoWarning):
        assert f1(song.beats, tracker(song.audio).beats) == 1


@pytest.mark.parametrize("bpm", [45, 60, 66, 75])
def test_a_slow_metronome_is_not_doubled(tracker, bpm):
    times = np.arange(0.5, 15.8, 60 / bpm)
    assert f1(times, tracker(metronome(times, 16)).beats) == 1


def test_a_slow_band_is_not_doubled(tracker):
    song = play("rock", 60, [4] * 6)
    assert f1(song.beats, tracker(song.audio).beats) == 1


@pytest.mark.parametrize("bars", [[3] * 10 + [4] * 10, [5] * 8, [7] * 6, [4] * 5 + [2] + [4] * 5])
def test_bars_follow_the_music(tracker, bars):
    song = play("rock", 120, bars)
    assert f1(song.downbeats, tracker(song.audio).downbeats) > 0.9


@pytest.mark.parametrize("lengths", [[4], [3, 4]])
def test_stated_bar_lengths_are_obeyed(tracker, lengths):
    rhythm = told(tracker, beats_per_bar=lengths)(play("rock", 120, [5] * 6).audio)
    bars = np.diff(np.flatnonzero(rhythm.positions == 1))
    assert len(bars) > 4 and set(bars) <= set(lengths)


@pytest.mark.parametrize(
    "samples",
    [HISS, 100 * HISS, 0.3 * np.sin(2 * np.pi * 440 * TIME), 0.05 * np.sin(2 * np.pi * 50 * TIME)],
    ids=["hiss", "loud noise", "tone", "hum"],
)
def test_unchanging_sound_has_no_beats(tracker, samples):
    rhythm = tracker(samples, RATE)
    assert (len(rhythm.beats), len(rhythm.strengths), rhythm.confidence) == (0, 0, 0)


@pytest.mark.parametrize("decoder", ["flexible", "dbn"])
def test_hiss_before_a_song_has_no_beats(tracker, decoder):
    song = play("rock", 120, [4] * 5, start=0)
    rhythm = told(tracker, name=decoder)(np.append(HISS[: 10 * RATE], song.audio[0]), RATE)
    assert rhythm.beats[0] > 9.95 and f1(song.beats + 10, rhythm.beats) > 0.95


def test_soft_music_in_hiss_keeps_its_beats(tracker):
    song = play("rock", 120, [4] * 8)
    samples = 0.01 * song.audio[0] + HISS[: len(song.audio[0])]  # about as loud as each other
    assert f1(song.beats, tracker(samples, RATE).beats) > 0.95


def test_one_click_has_no_bar(tracker):
    rhythm = tracker(metronome([1.0], 3))
    assert (rhythm.beats_per_bar, rhythm.bpm) == (None, None) and rhythm.confidence < 0.25


def test_a_pulse_gets_more_confidence_than_random_clicks(tracker):
    steady = tracker(play("house", 124, [4] * 6).audio)
    random = tracker(metronome(np.random.default_rng(1).uniform(0, 12, 25), 12))
    assert 0 <= random.confidence < 0.5 < 0.7 < steady.confidence <= 1
    fields = steady.as_dict()
    assert len(fields["strengths"]) == len(fields["beats"]) and min(fields["strengths"]) > 0.4
    assert fields["confidence"] == round(steady.confidence, 3)


@pytest.fixture(scope="module")
def pop(real_data):
    """The samples and annotation of each of GTZAN's validation clips of pop."""
    tracks = load_sets([str(real_data / "gtzan")], "val")[0].tracks
    return [(read_audio(t.audio, RATE), t.annotation) for t in tracks if "pop" in t.name]


def test_real_music_is_no_worse_for_a_correct_tempo_range(tracker, pop):
    scores = []
    for samples, truth in pop:
        bpm = 60 / np.median(np.diff(truth.times))
        trackers = told(tracker, min_bpm=bpm - 1, max_bpm=bpm + 1), tracker
        scores.append([f_measure(truth.times, each(samples, RATE).beats) for each in trackers])
    # Where the model hears another metre, the phase that a range forces on it is a guess.
    gains = [narrow - free for narrow, free in scores if free > 0.6]
    assert len(gains) >= 8 and min(gains) >= 0


def test_real_bars_survive_a_cut_and_a_stop(tracker, pop):
    cut, stopped = [], []
    for samples, truth in pop:
        downbeats = truth.downbeats
        if f_measure(downbeats, tracker(samples, RATE).downbeats) < 0.9:
            continue  # its bars are not found even when it is whole
        middle = downbeats[len(downbeats) // 2]
        beat = np.abs(truth.times - middle).argmin()
        first, last = np.rint((truth.times[[beat - 2, beat]] - 0.02) * RATE).astype(int)
        for scores, before in (
            (cut, samples[:first]),
            (stopped, np.pad(samples[:last], (0, round(1.3 * RATE)))),
        ):
            moved = downbeats + (downbeats >= middle) * (len(before) - last) / RATE
            found = tracker(np.append(before, samples[last:]), RATE)
            scores.append(f_measure(moved, found.downbeats))
    assert len(cut) >= 7 and np.mean(cut) > 0.85 and np.mean(stopped) > 0.85
