import sys
from importlib.util import find_spec

import numpy as np
import pytest

from beatssl.decoding import DecoderConfig, decode
from beatssl.decoding.madmom import import_madmom
from beatssl.errors import ConfigError
from tests.decoding.activations import performance

needs_madmom = pytest.mark.skipif(not find_spec("madmom"), reason="needs the madmom extra")

PAPER = {
    "min_bpm": 40,
    "max_bpm": 270,
    "transition_lambda": 45,
    "observation_lambda": 9,
    "threshold": 0.15,
}
CASES = {
    "defaults": (100, {}),
    "paper": (50, PAPER),
    "fractional rate": (62.5, {}),
    "uncorrected": (50, {"correct": False}),
    "uncorrected paper": (62.5, PAPER | {"correct": False}),
    "log-spaced": (100, {"num_tempi": 40}),
    "more tempi than frames allow": (50, {"num_tempi": 500}),
    "one tempo": (50, {"min_bpm": 120, "max_bpm": 120}),
    "loose": (50, {"transition_lambda": 1, "observation_lambda": 2.5}),
    "strict": (50, {"transition_lambda": 5000, "observation_lambda": 64, "threshold": 0.8}),
    "over 256 tempi": (62.5, {"min_bpm": 10, "max_bpm": 75}),
}


def assert_same_beats(activation, fps, settings):
    ours = decode(activation, fps, DecoderConfig(**settings)).times
    theirs = decode(activation, fps, DecoderConfig(name="madmom", **settings)).times
    np.testing.assert_array_equal(ours, theirs, strict=True)
    return ours


@needs_madmom
@pytest.mark.parametrize(("fps", "settings"), CASES.values(), ids=CASES)
def test_our_dbn_returns_madmoms_beats(fps, settings):
    found = [assert_same_beats(performance(seed, fps), fps, settings) for seed in range(6)]
    assert sum(map(len, found)) > 12


@needs_madmom
@pytest.mark.parametrize("correct", [True, False])
@pytest.mark.parametrize("settings", [{}, PAPER, {"observation_lambda": 64}])
def test_short_noise_agrees_at_both_ends(settings, correct):
    rng = np.random.default_rng(0)
    for frames in [1, 1, 2, 2, 3, 3, *range(4, 120, 3)]:
        assert_same_beats(rng.random(frames) ** 4, 50, settings | {"correct": correct})


@needs_madmom
def test_exact_zeros_and_ones_agree():
    activation = performance(0, 50)
    activation[activation > 0.8] = 1
    activation[activation < 0.002] = 0
    assert len(assert_same_beats(activation, 50, {})) > 10


@needs_madmom
def test_the_madmom_decoder_is_madmoms_processor():
    activation = performance(1, 50)
    processor = import_madmom().features.beats.DBNBeatTrackingProcessor(fps=50, **PAPER)
    beats = decode(activation, 50, DecoderConfig(name="madmom", **PAPER))
    np.testing.assert_array_equal(beats.times, processor(activation))


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "madmom", None)
    import_madmom.cache_clear()
    finders = list(sys.meta_path)
    with pytest.raises(ConfigError, match=r"pip install -e '\.\[madmom\]'"):
        import_madmom()
    assert sys.meta_path == finders
