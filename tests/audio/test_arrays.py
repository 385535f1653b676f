import numpy as np
import pytest
import soxr

from beatssl.audio.decode import conform

TONE = 0.5 * np.sin(np.arange(200_000) / 10)


def test_blocks_resample_as_one_array_does():
    whole = soxr.resample(TONE, 44100, 16000)
    np.testing.assert_allclose(conform(TONE, 44100, 16000), whole, atol=1e-5)


@pytest.mark.parametrize("count", [1, 2, 6])
def test_either_orientation_gives_the_mean(count):
    audio = np.linspace(0.2, 1, count)[:, None] * TONE
    for array in (audio, audio.T):
        np.testing.assert_allclose(conform(array, 8000, 8000), audio.mean(0), atol=1e-6)
        stereo = conform(array, 8000, 8000, channels=2)
        assert stereo.shape == (2, len(TONE))
        np.testing.assert_allclose(stereo.mean(0), audio.mean(0), atol=1e-6)


@pytest.mark.parametrize(
    "samples",
    [
        np.array([0, 64, -128], np.int8),
        np.array([128, 192, 0], np.uint8),
        np.array([0, 2**14, -(2**15)], np.int16),
        np.array([0, 2**30, -(2**31)], np.int32),
        np.array([0, 0.5, -1], np.float16),
        [0, 2**14, -(2**15)],
        [0, 0.5, -1],
    ],
)
def test_types_are_scaled(samples):
    audio = conform(samples, 8000, 8000)
    assert audio.dtype == np.float32
    assert audio.tolist() == [0, 0.5, -1]


def test_opposite_phase_does_not_cancel():
    np.testing.assert_allclose(conform([TONE, -TONE], 8000, 8000), TONE, atol=1e-6)
    only_at_first = np.where(np.arange(len(TONE)) < 2**16, -TONE, TONE)
    np.testing.assert_allclose(conform([TONE, only_at_first], 8000, 8000), TONE, atol=1e-6)


def test_no_samples_give_no_samples():
    assert conform([], 44100, 16000).shape == (0,)
    assert conform(np.zeros((0, 2)), 44100, 16000, channels=2).shape == (2, 0)


@pytest.mark.parametrize(
    ("samples", "rate"),
    [
        (0.5, 8000),
        (np.zeros((2, 2, 100)), 8000),
        (np.zeros((128, 1000)), 8000),
        ([0, np.nan], 8000),
        ([0, 1e300], 8000),
        (["a", "b"], 8000),
        ([1j, 0], 8000),
        (TONE, 0),
        (TONE, 44.1),
        (TONE, np.nan),
        (TONE, None),
    ],
)
def test_bad_input_is_refused(samples, rate):
    with pytest.raises(ValueError, match="must"):
        conform(samples, rate, 16000)
