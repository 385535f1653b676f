import csv
from types import SimpleNamespace

import numpy as np
import pytest
from pyarrow import parquet

from beatssl.common.tables import write_table
from beatssl.errors import ConfigError
from beatssl.sweeps.results import paired_interval, select, tabulate
from beatssl.sweeps.search import variants
from beatssl.sweeps.splits import sweep_splits
from beatssl.sweeps.trials import rate_trials
from tests.support import tiny_job

PLACES = {"labelled": "set", "store": "store", "out": "run"}
TRACKS = [
    SimpleNamespace(name=str(n), dataset="", audio=str(n), split=None, fold=None) for n in range(40)
]


def rows(scores):
    return [
        {"fold": 0, "draw": draw, "audio": str(track), "f1": float(score)}
        for (draw, track), score in np.ndenumerate(scores)
    ]


def test_validation_alone_selects_the_rate():
    sweep = "sweep={protocol: few-shot, shots: [2], draws: 2, learning_rates: [0.1, 0.2]}"
    job = tiny_job(sweep, "sweep.arms=[pretrained]", **PLACES)
    trials, results = rate_trials(job, sweep_splits(job.sweep, TRACKS, [], None, 0)), {}
    for trial in trials:
        rate, draw = trial.settings["finetune.learning_rate"], trial.splits[0].draw
        tested = {"fold": 0, "draw": draw, "audio": "a", "f1": 0.9 - rate + 0.1 * draw}
        results[trial.name] = {"status": "finished", "val_score": rate, "test": [tested]}
    (row,) = tabulate(select(trials, results), results, 0)
    assert row["settings"] == [{"finetune.learning_rate": 0.2}]
    assert (row["f1"], row["f1_std"]) == pytest.approx((0.75, 0.1 / 2**0.5))


def test_the_interval_is_paired_and_as_wide_as_theory_says():
    rng = np.random.default_rng(0)
    difficulty, lead = rng.random((1, 100)), rng.normal(0.05, 0.02, (1, 100))
    interval = paired_interval(rows(difficulty + lead), rows(difficulty), 0)
    assert interval["lead"] == pytest.approx(lead.mean())
    width = interval["lead_high"] - interval["lead_low"]
    assert width == pytest.approx(2 * 1.96 * lead.std() / 10, rel=0.05)


def test_draws_that_disagree_widen_the_interval():
    interval = paired_interval(
        rows(np.repeat([[0.4], [0.7]], 50, 1)), rows(np.full((2, 50), 0.5)), 0
    )
    assert (interval["lead_low"], interval["lead_high"]) == pytest.approx((-0.1, 0.2))


def test_a_search_prepares_each_set_of_features_once():
    space = "{features.bands: [40, 64], method.temperature: {min: 0.05, max: 0.5}}"
    job = tiny_job(f"sweep={{protocol: search, space: {space}}}", **PLACES)
    assert [variant.features.bands for variant in variants(job)] == [40, 64]


@pytest.mark.parametrize(
    ("space", "message"),
    [
        ("{finetune.step: [1]}", "did you mean 'steps'"),
        ("{finetune.steps: [5, -1]}", "greater than 0, not -1"),
        ("{features.bands: {min: 40, max: 64}}", "changes the features, so list its values"),
        ("{seed: [1, 2]}", "defines the experiment"),
    ],
)
def test_a_mistake_in_a_search_shows_before_it_starts(space, message):
    with pytest.raises(ConfigError, match=message):
        variants(tiny_job(f"sweep={{protocol: search, space: {space}}}", **PLACES))


def test_a_file_name_is_no_formula_in_a_spreadsheet(tmp_path):
    write_table(str(tmp_path / "t"), [{"track": "=1+1", "lead": -0.5}, {"track": "-x"}])
    with open(tmp_path / "t.csv") as file:
        assert list(csv.reader(file)) == [["track", "lead"], ["'=1+1", "-0.5"], ["'-x", ""]]
    assert parquet.read_table(tmp_path / "t.parquet")["track"].to_pylist() == ["=1+1", "-x"]
