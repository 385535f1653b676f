import numpy as np
import pytest

from beatssl.decoding import DecoderConfig, decode
from tests.decoding.activations import metrical

DP = DecoderConfig(name="dp")


def pulse(bpm, fps=50, seconds=20):
    activation = np.zeros(seconds * fps)
    activation[np.rint(np.arange(1, seconds - 1, 60 / bpm) * fps).astype(int)] = 0.9
    return activation


def test_beats_nearly_agree_with_librosa():
    import librosa

    shared = total = 0
    for seed in range(10):
        envelope = metrical(seed, 50, seconds=20)[0]
        ours = np.rint(decode(envelope, 50, DP).times * 50)
        _, theirs = librosa.beat.beat_track(onset_envelope=envelope, sr=16000, hop_length=320)
        shared += 2 * np.count_nonzero(np.abs(ours[:, None] - theirs) <= 1)
        total += len(ours) + len(theirs)
    assert shared / total > 0.95


@pytest.mark.parametrize("bpm", [60, 97, 128, 154])
def test_a_pulse_is_followed_and_the_silent_ends_are_not(bpm):
    activation = pulse(bpm)
    np.testing.assert_array_equal(decode(activation, 50, DP).times, np.flatnonzero(activation) / 50)


def test_the_tempo_stays_in_its_range():
    times = decode(pulse(120), 50, DP.changed({"max_bpm": 80})).times
    assert np.median(np.diff(times)) == pytest.approx(1)


@pytest.mark.parametrize(("tightness", "follows"), [(10, True), (5000, False)])
def test_tightness_decides_whether_a_late_beat_is_followed(tightness, follows):
    activation = pulse(120)
    activation[[500, 505]] = 0, 0.9
    times = decode(activation, 50, DP.changed({"tightness": tightness})).times
    assert (505 / 50 in times) == follows
