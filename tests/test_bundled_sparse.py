"""The default tracker on sparse audio: slow clicks, short loops, and channels that mislead."""

import numpy as np
import pytest
import soundfile

from beatssl import Tracker
from beatssl.audio.timecode import is_timecode
from tests.drum_machine import RATE, metronome, play

SONG = play("rock", 120, [4] * 4)


@pytest.fixture(scope="module")
def tracker():
    return Tracker.load()


@pytest.mark.parametrize("accent", ["high tick", "loud tick"])
@pytest.mark.parametrize(
    ("bpm", "bar", "start", "told"),
    [(40, 4, 0.5, 4), (40, 5, 0, None), (30, 3, 1, None), (120, 2, 0.5, None), (72, 3, 1, None)],
)
def test_clicks_are_counted_from_their_accent(accent, bpm, bar, start, told):
    times = start + np.arange(4 * bar) * 60 / bpm
    rhythm = Tracker.load(beats_per_bar=told)(metronome(times, times[-1] + 60 / bpm, accent, bar))
    np.testing.assert_allclose(rhythm.beats, times, atol=0.04)
    assert rhythm.positions.tolist() == [*range(1, bar + 1)] * 4


@pytest.mark.parametrize("bpm", [30, 24])
def test_very_slow_clicks_are_all_found_in_their_range(bpm):
    times = np.arange(0.5, 20, 60 / bpm)
    rhythm = Tracker.load(min_bpm=bpm - 5, max_bpm=bpm + 5)(metronome(times, 20))
    np.testing.assert_allclose(rhythm.beats, times, atol=0.04)


@pytest.mark.parametrize("bars", [[4], [4, 4], [3, 3], [5, 5]])
def test_a_loop_begins_on_one(tracker, bars):
    rhythm = tracker(play("rock", 120, bars, start=0).audio)
    assert rhythm.positions.tolist() == [*range(1, bars[0] + 1)] * len(bars)


def test_a_bar_of_real_drums_begins_on_one(tracker, real_data):
    firsts = []
    for drums in sorted(real_data.glob("multitrack/*/drums.flac")):
        labels, rate = (
            np.loadtxt(drums.with_name("mixture.beats")),
            soundfile.info(drums).samplerate,
        )
        start, stop = np.rint(labels[labels[:, 1] == 1, 0][2:4] * rate).astype(int)
        firsts.append(tracker(soundfile.read(drums, start=start, stop=stop)).positions[0])
    assert len(firsts) == 13 and firsts.count(1) >= 12


def timecode(samples, rate, frames_a_second=25):
    bits = np.random.default_rng(0).random(round(80 * frames_a_second * samples / rate) + 2) < 0.4
    flips = np.column_stack([np.ones(len(bits)), bits]).cumsum() % 2
    halves = (np.arange(samples) * 160 * frames_a_second / rate).astype(int)
    return (1.6 * flips[halves] - 0.8).astype(np.float32)


@pytest.mark.parametrize("channels", ["00x-", "-x", "xt", "tx", "t0x-"])
def test_the_music_is_found_among_the_channels(tracker, channels):
    x = 0.2 * SONG.audio[0]
    kinds = {"0": 0 * x, "x": x, "-": -x, "t": timecode(len(x), RATE)}
    beats = tracker(np.stack([kinds[kind] for kind in channels]), RATE).beats
    np.testing.assert_allclose(beats, SONG.beats, atol=0.03)


@pytest.mark.parametrize("rate", [16000, 22050, 48000, 96000])
def test_timecode_is_told_from_tones_and_noise(rate):
    assert all(is_timecode(timecode(30000, rate, frames), rate) for frames in (24, 25, 29.97))
    tones = [np.sin(2 * np.pi * hz * np.arange(30000) / rate + 1) for hz in (1000, 1150, 2000)]
    noise = np.random.default_rng(0).normal(size=30000)
    assert not any(is_timecode(each, rate) for each in (*tones, noise, 0 * noise))
