"""Hints against activations that mislead in each of the ways that a network's do."""

import numpy as np
import pytest

from beatssl.decoding import DecoderConfig, Hints, decode
from beatssl.evaluation.metrics import f_measure
from tests.decoding.test_groupings import tune
from tests.decoding.test_levels import FLEXIBLE, FPS, heard, pulse

BEATS = pulse((100, 96))
BARS = np.arange(96) % 4 + 1
HALVES = pulse((200, 192))


def follow(beats, downbeats, times, positions=0, config=FLEXIBLE, clear=0.8, **options):
    beat = heard(beats)
    down = np.minimum(heard(np.append(downbeats, beats.max()), clear), beat)
    down[-20:] = 0.001
    hints = Hints(np.array(times), np.zeros(len(times), int) + positions, **options)
    found = decode(beat, FPS, config, np.maximum(down, 0.05 * beat), hints=hints)
    assert np.isin(hints.times, found.times).all()
    return found


def assert_right(found, beats=BEATS, positions=BARS):
    assert f_measure(beats, found.times, trim=False) > 0.98 and not found.misfit
    assert f_measure(beats[positions == 1], found.times[found.positions == 1], trim=False) > 0.96


@pytest.mark.parametrize("first", [0, 40])
@pytest.mark.parametrize(
    ("beats", "downbeats"),
    [
        (BEATS, BEATS[1::4]),
        (BEATS, np.append(BEATS[:60:4], BEATS[62::4])),
        (BEATS, BEATS[::3]),
        (HALVES, HALVES[::4]),
        (BEATS[::2], BEATS[::8]),
        (HALVES[1::2], HALVES[1::8]),
        (pulse((150, 144)), pulse((150, 144))[::3]),
    ],
    ids=["phase", "change of phase", "metre", "double", "half", "off-beats", "three to two"],
)
def test_one_bar_mends_the_whole_track(beats, downbeats, first):
    assert_right(follow(beats, downbeats, BEATS[first : first + 4], BARS[:4]))


@pytest.mark.parametrize("name", ["flexible", "dbn", "dp", "peaks"])
def test_one_downbeat_sets_the_phase_with_any_decoder(name):
    assert_right(follow(BEATS, BEATS[2::4], BEATS[20:21], 1, DecoderConfig(name=name)))


@pytest.mark.parametrize("errors", [[0.05] * 4, [0.05, -0.05] * 2, [-0.05, 0.05, 0.05, -0.05]])
def test_loose_taps_set_the_level_and_drag_no_beat(errors):
    found = follow(HALVES, HALVES[::8], BEATS[10:14] + errors)
    assert_right(found)
    others = np.r_[:10, 14:96]
    np.testing.assert_allclose(found.times[others], BEATS[others], atol=0.01)


def test_the_level_holds_across_drift_and_a_break():
    halves = pulse(*((bpm, 8) for bpm in np.linspace(140, 230, 30)))
    found = follow(halves, halves[::4], halves[:8:2], BARS[:4])
    assert_right(found, halves[::2], np.arange(120) % 4 + 1)
    assert_right(follow(np.delete(HALVES, np.s_[100:124]), HALVES[:100:4], BEATS[:4], BARS[:4]))


def test_a_real_change_of_tempo_or_metre_is_still_followed():
    beats, bars = pulse((100, 48), (140, 48)), np.r_[BARS[:48], np.arange(48) % 3 + 1]
    assert_right(follow(beats, beats[bars == 1], beats[:5], bars[:5]), beats, bars)


def test_passages_may_have_an_odd_bar_between_them():
    bars, given = np.r_[BARS[:42], BARS[:54]], np.r_[:5, 80:90]
    assert_right(follow(BEATS, BEATS[bars == 1], BEATS[given], bars[given]), BEATS, bars)


@pytest.mark.parametrize("closed", [0, 1])
@pytest.mark.parametrize("grouping", [(2, 2, 3), (3, 2, 2), (2, 2, 2, 3)])
def test_a_bar_of_unequal_beats_gives_its_grouping(grouping, closed):
    beats, bars = tune(grouping)
    count = len(grouping) + closed
    found = follow(beats, beats[bars == 1], beats[:count], bars[:count])
    assert_right(found, beats, bars)
    assert found.grouping == grouping


def test_a_constant_grid_takes_the_hinted_phase():
    config, hints = FLEXIBLE.changed({"constant_tempo": True}), Hints(BEATS[:4], BARS[:4])
    assert_right(decode(heard(BEATS), FPS, config, 0.8 * heard(BEATS[3::4]), hints=hints))


def test_a_model_of_beats_alone_counts_on():
    assert_right(decode(heard(BEATS), FPS, FLEXIBLE, hints=Hints(BEATS[:5], BARS[:5])))


@pytest.mark.parametrize(
    ("times", "positions", "bars"),
    [
        (BEATS[8:13], [1, 2, 2, 4, 3], None),
        (BEATS[8:14], [1, 2, 3, 4, 5, 1], 4),
        ([5.1, 5.4, 6.3, 6.5, 7.6, 7.9], [1, 2, 3, 4, 1, 2], None),
    ],
)
def test_hints_that_no_metre_fits_are_kept_and_named(times, positions, bars):
    config = FLEXIBLE.changed({"beats_per_bar": bars})
    found = follow(BEATS, BEATS[::4], times, positions, config, may_add_metres=not bars)
    assert found.positions[np.isin(found.times, times)].tolist() == positions
    assert "no metre fits" in found.misfit


@pytest.mark.parametrize("seed", range(12))
def test_any_hints_give_a_valid_result(seed):
    rng = np.random.default_rng(seed)
    frames = [1, 9, 60, 400][seed % 4]
    beat, downbeat = rng.random((2, frames)) ** 8 * (seed % 5 > 0)
    times = np.unique(rng.uniform(0, frames / FPS, rng.integers(1, 9)).round(1))
    hints = Hints(times, rng.integers(0, 5, len(times)))
    found = decode(beat, FPS, FLEXIBLE, downbeat, hints=hints)
    assert (np.diff(found.times) > 0).all() and np.isin(times, found.times).all()
    assert (found.positions >= 1).all() and len(found.positions) == len(found.strengths)
