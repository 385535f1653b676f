import numpy as np
import pytest

from beatssl.decoding import DecoderConfig, decode

PEAKS = DecoderConfig(name="peaks", max_bpm=240)  # 12.5 frames apart at 50 frames a second


def spikes(heights):
    activation = np.zeros(300)
    activation[list(heights)] = list(heights.values())
    return activation


@pytest.mark.parametrize(
    ("heights", "frames"),
    [
        ({20: 0.5, 60: 0.51}, [60]),
        ({0: 0.9, 299: 0.9}, [0, 299]),
        ({20: 0.8, 21: 0.8, 22: 0.8}, [21]),
        ({20: 0.7, 32: 0.9, 45: 0.6}, [32, 45]),
        ({20: 0.9, 30: 0.8, 40: 0.7}, [20, 40]),
    ],
    ids=["threshold", "ends", "flat top", "too close", "a dropped peak drops no other"],
)
def test_peaks_are_picked(heights, frames):
    np.testing.assert_array_equal(decode(spikes(heights), 50, PEAKS).times, np.divide(frames, 50))


def test_the_threshold_can_be_lowered():
    assert len(decode(spikes({20: 0.3}), 50, PEAKS.changed({"peak_threshold": 0.2})).times) == 1


@pytest.mark.parametrize(
    ("downbeats", "positions"),
    [
        ([62, 117, 163], [2, 3, 1, 2, 3, 1, 2, 1, 2]),
        ([120], [4, 1, 2, 3, 4, 1, 2, 3, 4]),
        ([0, 20, 100], [1, 2, 3, 4, 1, 2, 3, 4, 5]),
        ([], [1, 2, 3, 4, 1, 2, 3, 4, 1]),
    ],
)
def test_beats_are_counted_from_the_nearest_downbeats(downbeats, positions):
    beat = spikes(dict.fromkeys(range(20, 200, 20), 0.9))
    found = decode(beat, 50, PEAKS, spikes(dict.fromkeys(downbeats, 0.9)))
    np.testing.assert_array_equal(found.positions, positions)
