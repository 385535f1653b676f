import subprocess
import sys

import numpy as np
import pytest

from beatssl.decoding import DecoderConfig
from beatssl.decoding.search import kernels, viterbi
from beatssl.decoding.search.guide import Guide
from beatssl.decoding.search.states import bar_widths, state_space


@pytest.mark.parametrize("rows", [[0], [1, 0, 0], [1, 0, 0, 0]])
@pytest.mark.parametrize("frames", [1, 20, 700])
@pytest.mark.parametrize("spread", [0, 4], ids=["ties", "random"])
@pytest.mark.parametrize("config", [DecoderConfig(), DecoderConfig(min_bpm=9, num_tempi=12)])
def test_plain_and_compiled_kernels_agree_exactly(rows, frames, spread, config, monkeypatch):
    gains = np.random.default_rng(frames).normal(0, spread, (2, frames))
    arguments = gains, rows, state_space(50.0, config), bar_widths(50.0, config)[: len(rows)]
    compiled = viterbi.best_path(*arguments)
    monkeypatch.setattr(viterbi, "kernels_for", lambda work: kernels.PLAIN)
    np.testing.assert_equal(tuple(viterbi.best_path(*arguments)), tuple(compiled))


@pytest.mark.parametrize("groups", [(1, 1, 1), (2, 2, 3), (3, 1, 2)])
def test_the_kernels_agree_on_unequal_beats_and_on_a_guide(groups, monkeypatch):
    rng = np.random.default_rng(0)
    gains, bonus = rng.normal(0, 4, (2, 2, 700))
    arguments = gains, [1, 0, 0], state_space(50.0, DecoderConfig())
    keywords = {"groups": groups, "guide": Guide(bonus, np.linspace([20, 25], [30, 40], 700).T)}
    compiled = viterbi.best_path(*arguments, **keywords)
    monkeypatch.setattr(viterbi, "kernels_for", lambda work: kernels.PLAIN)
    np.testing.assert_equal(tuple(viterbi.best_path(*arguments, **keywords)), tuple(compiled))
    assert (arguments[2].intervals[compiled.tempi[1:]] >= 20).all()


def test_numba_is_used_at_once_when_much_work_is_expected(monkeypatch):
    monkeypatch.setattr(kernels, "_work_done", 0.0)
    with kernels.compilation_postponed():
        assert kernels.kernels_for(1) is kernels.PLAIN
        kernels.expect_much_work()
        assert kernels.kernels_for(1) is kernels.compiled_kernels()


def test_numba_waits_for_enough_work():
    code = """
import sys, numpy
from beatssl.decoding import DecoderConfig, decode
from beatssl.decoding.search import kernels
with kernels.compilation_postponed():
    decode(numpy.full(1500, 0.5), 50, DecoderConfig(), numpy.full(1500, 0.1))
    print("numba" in sys.modules, kernels.kernels_for(1e9) is kernels.PLAIN)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "False False\n"
