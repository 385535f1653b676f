from types import SimpleNamespace

import numpy as np
import pytest
import scipy.stats

from beatssl import Rhythm
from beatssl.corpora import Annotation
from beatssl.evaluation.activation import salience_scores, shape_measures
from beatssl.evaluation.scoring import all_scores, tempo_scores
from beatssl.training.targets import bell, widened

BEATS = np.arange(0.5, 10, 0.5)


@pytest.mark.parametrize(
    ("estimate", "expected"),
    [(103.9, (1, 1)), (104.1, (0, 0)), (201, (0, 1)), (33, (0, 1)), (150, (0, 0)), (None, (0, 0))],
)
def test_tempo_accuracies(estimate, expected):
    assert tuple(tempo_scores(100, estimate).values()) == expected


@pytest.mark.parametrize("count", [0, 1])
def test_zero_or_one_beat_scores(count):
    annotation = Annotation(BEATS, np.arange(len(BEATS)) % 4 + 1)
    track = SimpleNamespace(annotation=annotation, has_beats=True, bpm=120, seconds=10.0)
    scores = all_scores(track, Rhythm(BEATS[16:][:count], np.ones(count, int)), "joint")
    assert scores.pop("error_kind") == "missed beats"
    assert len(scores) == 12 and all(0 <= value < 0.7 for value in scores.values())
    assert (scores["downbeat_f1"] > 0) == bool(count)


def scored(times, found, positions=None, seconds=30.0):
    labels = Annotation(times, np.arange(len(times)) % 4 + 1)
    track = SimpleNamespace(annotation=labels, has_beats=True, bpm=None, seconds=seconds)
    positions = np.arange(len(found)) % 4 + 1 if positions is None else positions
    return all_scores(track, Rhythm(found, positions), "joint")


def test_only_the_annotated_passages_count():
    beats = np.arange(0, 30, 0.5)
    scores = scored(np.r_[beats[12:24], beats[40:52]], beats)
    assert set(scores.values()) == {1} and len(scores) == 10


def test_a_score_that_a_clip_is_too_short_for_is_absent():
    beats = np.arange(0, 6, 0.5)
    assert scored(beats, beats, seconds=6.0) == {
        **dict.fromkeys(["f1", "cmlc", "cmlt", "amlc", "amlt"], 1),
        "too_short": "downbeats",
    }
    assert scored(beats[:0], beats[:0]) == scored(beats[:9], beats) == {"too_short": "beats"}


@pytest.mark.parametrize(
    ("kind", "step", "shift", "positions"),
    [
        (None, 0.5, 0, lambda n: n % 4),
        ("half tempo", 1.0, 0, lambda n: n % 4),
        ("double tempo", 0.25, 0, lambda n: n % 4),
        ("other tempo", 0.75, 0, lambda n: n % 4),
        ("off-beats", 0.5, 0.25, lambda n: n % 4),
        ("bar phase", 0.5, 0, lambda n: (n + 2) % 4),
        ("change of phase", 0.5, 0, lambda n: (n + (n > 36)) % 4),
        ("wrong metre", 0.5, 0, lambda n: n % 3),
        ("wrong metre", 0.5, 0, lambda n: n % 2),
    ],
)
def test_each_kind_of_error_is_named(kind, step, shift, positions):
    found = np.arange(shift, 30, step)
    scores = scored(np.arange(0, 30, 0.5), found, positions(np.arange(len(found))) + 1)
    assert scores.get("error_kind") == kind


def test_salience_forgives_a_small_shift_and_counts_stray_peaks():
    def curve(times):
        return widened(np.rint(times * 100).astype(int), 1000, bell(2))

    shifted = salience_scores(curve(BEATS + 0.06), BEATS, 100)
    assert shifted == pytest.approx({"pearson": 1, "energy_ratio": 2**-0.25}, abs=1e-3)
    doubled = salience_scores(curve(BEATS) + curve(BEATS - 0.25), BEATS, 100)
    assert doubled["energy_ratio"] == pytest.approx(2**-0.25 / 2**0.5, abs=1e-3)
    assert salience_scores(np.zeros(1000), BEATS, 100) == {"pearson": 0, "energy_ratio": 0}


def test_the_six_measures_of_a_pulse_and_of_noise():
    pulse = (np.arange(400) % 25 == 0).astype(float)
    measures = shape_measures(pulse, 50)
    assert measures.pop("sample_entropy") < 0.1
    assert measures == pytest.approx(
        {
            "l2_over_l1": 16**-0.5,
            "gini": 1 - 16 / 400,
            "kurtosis": scipy.stats.kurtosis(pulse, fisher=False),
            "shannon_entropy": 4,
            "autocorrelation": 15 / 16,
        }
    )
    noise = shape_measures(np.random.default_rng(0).random(400), 50)
    assert (
        noise["sample_entropy"] == pytest.approx(2.2, abs=0.2) and noise["autocorrelation"] < 0.25
    )
