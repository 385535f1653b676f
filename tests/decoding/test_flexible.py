import numpy as np
import pytest

from beatssl.decoding import DecoderConfig, decode
from beatssl.evaluation.metrics import f_measure
from tests.decoding.activations import metrical

FLEXIBLE = DecoderConfig(name="flexible")


def peaks(times, fps=50, seconds=30):
    distance = np.arange(seconds * fps)[:, None] / fps - times
    return 0.005 + 0.9 * np.exp(-0.5 * (distance / 0.025) ** 2).max(axis=1)


def test_each_decoder_brings_its_own_defaults():
    assert DecoderConfig().overridden({"name": "flexible"}) == FLEXIBLE
    assert FLEXIBLE.overridden({"name": "dbn"}) == DecoderConfig()
    chosen = FLEXIBLE.overridden({"min_bpm": 70, "beats_per_bar": 5}).overridden({"name": "dbn"})
    assert chosen == DecoderConfig(min_bpm=70, beats_per_bar=5)


@pytest.mark.parametrize("change", [{"min_bpm": 90}, {"max_bpm": 90}, {"beats_per_bar": 4}])
def test_peaks_gives_way_to_a_decoder_that_can_keep_to_a_setting(change):
    assert DecoderConfig(name="peaks").overridden(change).name == "flexible"
    assert DecoderConfig(name="peaks").overridden(change | {"name": "peaks"}).name == "peaks"


@pytest.mark.parametrize(("seed", "fps", "length"), [(0, 50, 4), (1, 62.5, 3), (2, 100, 4)])
def test_regular_bars_are_those_of_the_dbn(seed, fps, length):
    beat, downbeat = metrical(seed, fps, length)
    ours, plain = (decode(beat, fps, config, downbeat) for config in (FLEXIBLE, DecoderConfig()))
    assert f_measure(plain.times[plain.positions == 1], ours.times[ours.positions == 1]) == 1


def test_the_count_waits_during_a_stop():
    times = 0.3 + 0.5 * np.arange(56) + 1.5 * (np.arange(56) >= 26)
    beat, downbeat = peaks(times), peaks(times[::4])
    beat[660:735] = downbeat[660:735] = 0
    found = decode(beat, 50, FLEXIBLE, downbeat)
    np.testing.assert_allclose(found.times[:56], times, atol=0.005)
    assert found.positions[:56].tolist() == [1, 2, 3, 4] * 14


@pytest.mark.parametrize("name", ["flexible", "dbn", "dp", "peaks"])
def test_a_grid_ignores_missed_and_misplaced_beats(name):
    times = 0.2 + np.arange(62) * 60 / 126.3
    heard = np.delete(times + 0.09 * (np.arange(62) % 20 == 7), [30, 31])
    config = DecoderConfig(name=name, constant_tempo=True)
    found = decode(peaks(heard), 50, config, peaks(times[::4]))
    np.testing.assert_allclose(found.times[:62], times, atol=0.008)
    assert found.off_grid < 0.1 and found.positions[:4].tolist() == [1, 2, 3, 4]


def test_a_stated_tempo_that_fits_is_exact():
    config = FLEXIBLE.changed({"min_bpm": 128, "max_bpm": 128, "constant_tempo": True})
    found = decode(peaks(0.2 + np.arange(63) * 60 / 128.02), 50, config)
    np.testing.assert_allclose(np.diff(found.times), 60 / 128, atol=1e-9)


@pytest.mark.parametrize("constant", [False, True])
@pytest.mark.parametrize("frames", [1, 2, 13, 40, 90, 300])
def test_any_activations_give_a_valid_result(frames, constant):
    rng = np.random.default_rng(frames)
    for power in (1, 8, 60):
        beat, downbeat = rng.random((2, frames)) ** power * (rng.random(frames) < 0.7)
        found = decode(beat, 50, FLEXIBLE.changed({"constant_tempo": constant}), downbeat)
        assert (np.diff(found.times) > 0).all() and (found.positions >= 1).all()
        assert ((found.times >= 0) & (found.times < frames / 50)).all()
        assert len(found.times) == len(found.positions) == len(found.strengths)
        assert 0 <= found.confidence <= 1
