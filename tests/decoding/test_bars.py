import tracemalloc
from importlib.util import find_spec

import numpy as np
import pytest

from beatssl.decoding import DecoderConfig, decode
from beatssl.decoding.classes import exclusive_classes
from beatssl.decoding.madmom import import_madmom
from beatssl.errors import ConfigError
from tests.decoding.activations import metrical

needs_madmom = pytest.mark.skipif(not find_spec("madmom"), reason="needs the madmom extra")

RNG = np.random.default_rng(0)
AWKWARD = {
    "empty": np.empty((2, 0)),
    "one frame": np.array([[0.9], [0.8]]),
    "all one": np.ones((2, 300), np.float32),
    "noise": RNG.random((2, 300)),
    "sum past one": RNG.uniform(0.6, 1, (2, 300)),
    "no downbeat": RNG.random((2, 300)) * [[1], [0]],
    "no beat": RNG.random((2, 300)) * [[0], [1]],
    "faint": RNG.random((2, 300)) * 1e-300,
    "integers": RNG.integers(0, 2, (2, 300)),
}
CASES = {
    "defaults": (50, {}),
    "log-spaced": (100, {"num_tempi": 60, "threshold": 0.05}),
    "uncorrected": (50, {"correct": False, "threshold": 0.3}),
    "inexact edges": (62.5, {"observation_lambda": 9, "transition_lambda": 45}),
    "one length": (50, {"beats_per_bar": 4, "observation_lambda": 5}),
    "many lengths": (50, {"beats_per_bar": (2, 3, 7)}),
    "weighted": (50, {"bar_weights": (1, 1e-12)}),
}


@pytest.fixture(params=["dbn", pytest.param("madmom", marks=needs_madmom), "dp", "peaks"])
def config(request):
    return DecoderConfig(name=request.param)


def bars(length, floor=0.01):
    """Sixteen beats at 120 BPM and 50 frames a second, of which the third is a downbeat."""
    frames, positions = 10 + 25 * np.arange(16), (np.arange(16) - 2) % length + 1
    beat, downbeat = np.full(400, 2.0 * floor), np.full(400, float(floor))
    beat[frames], downbeat[frames[positions == 1]] = 1 - floor, 1 - 2 * floor
    return beat, downbeat, frames / 50, positions


def assert_same(beat, downbeat, fps, settings):
    ours = decode(beat, fps, DecoderConfig(**settings), downbeat)
    theirs = decode(beat, fps, DecoderConfig(name="madmom", **settings), downbeat)
    np.testing.assert_array_equal(ours.times, theirs.times, strict=True)
    np.testing.assert_array_equal(ours.positions, theirs.positions, strict=True)
    return ours


@pytest.mark.parametrize("floor", [0, 0.01])
@pytest.mark.parametrize(("length", "choices"), [(3, (3, 4)), (4, (3, 4)), (5, 5)])
def test_beats_are_counted_in_their_bars(config, length, choices, floor):
    beat, downbeat, times, positions = bars(length, floor)
    found = decode(beat, 50, config.changed({"beats_per_bar": choices}), downbeat)
    np.testing.assert_array_equal(found.times, times)
    np.testing.assert_array_equal(found.positions, positions)


@pytest.mark.parametrize(("weights", "length"), [((1e6, 1), 3), ((1, 1e6), 4)])
def test_weights_settle_an_unclear_bar_length(config, weights, length):
    beat = bars(4)[0]
    found = decode(beat, 50, config.changed({"bar_weights": weights}), beat / 2)
    assert found.positions.max() == length


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("pair", AWKWARD.values(), ids=AWKWARD)
def test_awkward_activations_give_valid_bars(config, pair):
    before = pair.copy()
    found = decode(pair[0], 50, config, pair[1])
    assert found.times.dtype == np.float64 and found.positions.dtype == np.int64
    assert found.times.shape == found.positions.shape
    assert (np.diff(found.times) > 0).all()
    assert ((found.times >= 0) & (found.times < pair.shape[1] / 50)).all()
    assert ((found.positions[1:] == 1) | (np.diff(found.positions) == 1)).all()
    assert (found.positions >= 1).all()
    np.testing.assert_array_equal(pair, before)


def test_silence_has_no_bars(config):
    found = decode(np.zeros(300), 50, config, np.zeros(300))
    assert found.times.shape == found.positions.shape == (0,)


@pytest.mark.parametrize("downbeat", [[0.1], [0.1, np.nan], [[0.1], [0.2]]])
def test_malformed_downbeat_activations_are_refused(downbeat):
    with pytest.raises(ValueError, match="downbeat activation"):
        decode(np.zeros(2), 50, DecoderConfig(), np.array(downbeat))


def test_classes_exclude_each_other_and_none_is_impossible():
    classes = exclusive_classes(np.array([0.8, 0.2, 1, 0]), np.array([0.3, 0.6, 1, 0]))
    np.testing.assert_allclose(classes, [[0.5, 0.3], [0, 0.6], [0, 1], [0, 0]], atol=1e-6)
    assert (classes > 0).all() and (classes.sum(axis=1) < 1).all()


@needs_madmom
@pytest.mark.parametrize(("fps", "settings"), CASES.values(), ids=CASES)
def test_our_dbn_returns_madmoms_bars(fps, settings):
    for seed in range(4):
        assert len(assert_same(*metrical(seed, fps, 3 + seed % 2, 8), fps, settings).times) > 5


@needs_madmom
@pytest.mark.parametrize("settings", [{}, {"correct": False}, {"threshold": 0.5}])
def test_short_noise_agrees_at_both_ends(settings):
    rng = np.random.default_rng(0)
    for frames in [1, 1, 2, 2, 3, *range(4, 120, 7)]:
        beat = rng.random(frames) ** 4
        assert_same(beat, beat * rng.random(frames), 50, settings)


@needs_madmom
def test_madmoms_own_defaults_are_two_settings_away():
    beat, downbeat = metrical(5, 100, seconds=8)
    processor = import_madmom().features.downbeats.DBNDownBeatTrackingProcessor([3, 4], fps=100)
    expected = processor(np.column_stack([np.maximum(beat - downbeat, 1e-7), downbeat]))
    found = decode(beat, 100, DecoderConfig(num_tempi=60, threshold=0.05), downbeat)
    np.testing.assert_array_equal(np.column_stack([found.times, found.positions]), expected)


def test_memory_grows_by_under_a_kilobyte_a_frame():
    beat, downbeat = np.tile(metrical(0, 100), 8)
    decode(beat[:100], 100, DecoderConfig(), downbeat[:100])
    tracemalloc.start()
    try:
        decode(beat, 100, DecoderConfig(), downbeat)
        assert tracemalloc.get_traced_memory()[1] < 1000 * len(beat)
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", ["dbn", "dp", "peaks"])
def test_a_downbeat_activation_alone_decodes_at_bar_tempi(name):
    _, downbeat, times, positions = bars(4)
    found = decode(downbeat, 50, DecoderConfig(name=name, min_bpm=10, max_bpm=75, threshold=0.1))
    np.testing.assert_array_equal(found.times, times[positions == 1])


def test_bar_settings_survive_json():
    config = DecoderConfig(beats_per_bar=[2, 3], bar_weights=[1, 2])
    assert hash(DecoderConfig.model_validate_json(config.model_dump_json())) == hash(config)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("beats_per_bar", []),
        ("beats_per_bar", 1),
        ("beats_per_bar", 3.5),
        ("beats_per_bar", [4, 4]),
        ("beats_per_bar", [4, 1000]),
        ("bar_weights", [1]),
        ("bar_weights", [1, 0]),
        ("tightness", -1),
        ("peak_threshold", 2),
    ],
)
def test_bad_settings_are_named(key, value):
    with pytest.raises(ConfigError, match=key):
        DecoderConfig().changed({key: value})


def test_other_bar_lengths_drop_the_old_weights():
    config = DecoderConfig(bar_weights=(1, 5))
    assert config.overridden({"beats_per_bar": 7}).bar_weights is None
    assert config.overridden({"beats_per_bar": [3, 4]}).bar_weights == (1, 5)
