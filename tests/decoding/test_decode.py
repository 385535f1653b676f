import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pytest

from beatssl.decoding import DecoderConfig, decode
from beatssl.decoding.config import OWN_SETTINGS
from beatssl.errors import ConfigError

RNG = np.random.default_rng(0)
AWKWARD = {
    "empty": np.empty(0),
    "one frame": np.array([0.9]),
    "all one": np.ones(400),
    "constant": np.full(400, 0.5, np.float16),
    "noise": RNG.random(400),
    "out of range": RNG.normal(0, 1e30, 400),
    "integers": RNG.integers(0, 2, 400),
    "strided": RNG.random((400, 2), np.float32)[:, 0],
}


@pytest.fixture(params=OWN_SETTINGS)
def config(request):
    if request.param == "madmom" and not find_spec("madmom"):
        pytest.skip("needs the madmom extra")
    return DecoderConfig(name=request.param)


@pytest.mark.parametrize("fps", [50, 62.5, 100])
@pytest.mark.parametrize("floor", [0, 0.01])
def test_a_pulse_is_returned_in_seconds(fps, floor):
    frames = np.rint(np.arange(0.3, 10, 0.5) * fps).astype(int)
    activation = np.full(int(10 * fps), float(floor))
    activation[frames] = 1 - floor
    beats = decode(activation, fps, DecoderConfig())
    np.testing.assert_array_equal(beats.times, frames / fps)
    assert beats.positions is None


@pytest.mark.parametrize("config", ["dbn", "madmom", "dp"], indirect=True)
def test_a_gap_is_bridged_and_quiet_ends_are_cut(config):
    activation = np.full(1000, 0.01)
    activation[200:801:25] = 0.9
    activation[500] = 0.02
    times = decode(activation, 50, config.changed({"threshold": 0.15})).times
    np.testing.assert_array_equal(times, np.arange(200, 801, 25) / 50)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("correct", [True, False])
@pytest.mark.parametrize("activation", AWKWARD.values(), ids=AWKWARD)
def test_awkward_activations_give_valid_times(config, activation, correct):
    before = activation.copy()
    times = decode(activation, 50, config.changed({"correct": correct})).times
    assert times.dtype == np.float64 and times.ndim == 1
    assert (np.diff(times) > 0).all()
    assert ((times >= 0) & (times < len(activation) / 50)).all()
    np.testing.assert_array_equal(activation, before)


@pytest.mark.parametrize(("level", "threshold"), [(0, 0), (-1, 0), (0.1, 0.15)])
def test_silence_has_no_beats(config, level, threshold):
    beats = decode(np.full(400, level), 50, config.changed({"threshold": threshold}))
    assert beats.times.shape == (0,)


@pytest.mark.parametrize("activation", [[0.1, np.nan], [np.inf], [[0.1], [0.2]], 0.5])
def test_malformed_activations_are_refused(config, activation):
    with pytest.raises(ValueError, match="activation"):
        decode(np.array(activation), 50, config)


@pytest.mark.parametrize(
    ("fps", "settings", "message"),
    [
        (5, {}, "max_bpm"),
        (50, {"max_bpm": 5000}, "max_bpm"),
        (50, {"min_bpm": 0.01}, "min_bpm"),
        (0, {}, "frame rate"),
        (np.nan, {}, "frame rate"),
    ],
)
def test_impossible_tempo_ranges_are_refused(config, fps, settings, message):
    with pytest.raises(ConfigError, match=message):
        decode(np.empty(0), fps, config.changed(settings))


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("name", "viterbi"),
        ("min_bpm", 0),
        ("min_bpm", 300),
        ("max_bpm", np.inf),
        ("transition_lambda", -1),
        ("observation_lambda", 1),
        ("threshold", 1.5),
        ("num_tempi", 0),
    ],
)
def test_bad_settings_are_named(key, value):
    with pytest.raises(ConfigError, match=key):
        DecoderConfig().changed({key: value})


def test_settings_and_the_f_measure_need_no_heavy_import():
    script = (
        "import sys, beatssl.decoding as d, beatssl.evaluation.metrics as m;"
        "d.DecoderConfig(); m.f_measure([6.0], [6.0]);"
        "print(*{'numba', 'torch', 'scipy', 'madmom', 'mir_eval'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""
