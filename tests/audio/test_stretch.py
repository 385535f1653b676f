import numpy as np
import pytest

from beatssl.audio.stretch import TimeMap
from beatssl.features.augment import Augment
from beatssl.features.spectrum import SILENCE_DB


def test_double_rate_halves_the_spacing_of_frames_and_events():
    time_map = TimeMap(np.arange(0.0, 40, 2))
    assert time_map.frames(np.arange(50.0)[:, None])[:, 0].tolist() == list(range(0, 40, 2))
    assert time_map.events(np.array([4, 10, 38, 45])).tolist() == [2, 5, 19]


def test_frames_are_interpolated():
    frames = TimeMap(np.array([0.25, 1.5, 2.0])).frames(np.array([[0.0], [4.0], [8.0]]))
    assert frames[:, 0].tolist() == [1.0, 6.0, 8.0]


@pytest.mark.parametrize(("varying", "least", "most"), [(0, 1, 1), (1, 2, 5)])
def test_rates_are_constant_or_change_at_a_few_instants(varying, least, most):
    for seed in range(20):
        time_map = Augment(varying=varying).time_map(1000, 2000, np.random.default_rng(seed))
        rates = np.unique(np.diff(time_map.source).round(6))
        assert least <= len(rates) <= most
        assert rates.min() >= 0.8 and rates.max() <= 1.2


def test_a_crop_that_runs_out_is_filled_with_silence():
    augment = Augment(min_rate=2, max_rate=2)
    crop, time_map = augment.crop(np.zeros((100, 3), np.float16), 100, np.random.default_rng(0))
    assert len(time_map) == 50
    assert (crop[:50] == 0).all() and (crop[50:] == SILENCE_DB).all()
