import mir_eval
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from beatssl.evaluation.metrics import beat_scores, f_measure

NAMES = {
    "f1": "F-measure",
    "cmlc": "Correct Metric Level Continuous",
    "cmlt": "Correct Metric Level Total",
    "amlc": "Any Metric Level Continuous",
    "amlt": "Any Metric Level Total",
}
PULSE = np.arange(0, 30, 0.5)

# Crowded, and often on a 10 ms grid: contested matches, repeats and gaps of exactly 70 ms.
moments = st.integers(490, 580).map(lambda step: step / 100) | st.floats(4.5, 7)
beats = st.lists(moments, max_size=25).map(lambda times: np.sort(np.array(times, float)))


@pytest.mark.filterwarnings("ignore:.*beats are empty")
@settings(max_examples=300, deadline=None, database=None)
@given(beats, beats)
def test_f_measure_is_mir_evals(reference, estimate):
    trimmed = map(mir_eval.beat.trim_beats, (reference, estimate))
    assert f_measure(reference, estimate) == mir_eval.beat.f_measure(*trimmed)


@pytest.mark.parametrize("step", [0.25, 0.5, 0.51, 1.0])
def test_scores_are_mir_evals(step):
    grid = np.arange(0, 28, step)
    estimate = np.sort(grid + np.random.default_rng(0).normal(0, 0.03, len(grid)))
    expected = mir_eval.beat.evaluate(PULSE, estimate)
    assert beat_scores(PULSE, estimate) == {key: expected[name] for key, name in NAMES.items()}


def test_the_first_five_seconds_are_not_scored():
    assert beat_scores(PULSE, PULSE[10:]) == dict.fromkeys(NAMES, 1.0)
    assert f_measure(PULSE, PULSE[11:]) < 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("few", "f1"), [([], 0), ([1.0, 2.0], 0), ([6.0], 2 / 51)])
def test_too_few_beats_score_quietly(few, f1):
    expected = pytest.approx(dict.fromkeys(NAMES, 0.0) | {"f1": f1})
    assert beat_scores(PULSE, np.array(few)) == expected
    assert beat_scores(np.array(few), PULSE) == expected


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=50, deadline=None, database=None)
@given(beats, beats)
def test_any_ascending_beats_score_between_zero_and_one(reference, estimate):
    assert all(0 <= score <= 1 for score in beat_scores(reference, estimate).values())


@pytest.mark.parametrize("score", [f_measure, beat_scores])
@pytest.mark.parametrize("bad", [[7.0, 6.0], [6.0, np.nan], [[6.0, 7.0]]])
def test_malformed_beats_are_refused(score, bad):
    with pytest.raises(ValueError, match="estimated beats"):
        score(PULSE, np.array(bad))
    with pytest.raises(ValueError, match="reference beats"):
        score(np.array(bad), PULSE)
