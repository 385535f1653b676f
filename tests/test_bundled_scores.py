"""The bundled model on real music that it was not trained on. No test set is used here."""

import pytest

from beatssl import Tracker
from beatssl.evaluation.assess import assess_tracker
from beatssl.evaluation.sets import load_sets

# About 0.02 under the model's scores, which is what one or two clips of 60 can change.
FLOORS = {
    ("gtzan", "val"): {"f1": 0.895, "cmlt": 0.84, "downbeat_f1": 0.80, "accuracy1": 0.84},
    ("wild", "all"): {"f1": 0.855, "cmlt": 0.70, "downbeat_f1": 0.74, "accuracy1": 0.76},
}
HEARD = {"gtzan": ["gtzan_pop_00080"]}  # a train clip copies it, and was heard without its labels


@pytest.mark.parametrize(("name", "split"), FLOORS)
def test_the_bundled_model_keeps_its_scores(real_data, name, split):
    if not (real_data / name).is_dir():
        pytest.skip(f"needs {name}/ in BEATSSL_DATA")
    result = assess_tracker(load_sets([str(real_data / name)], split), Tracker.load())
    assert (result["count"], result["overlap"]) == (60, HEARD.get(name, []))
    floors, mean = FLOORS[name, split], result["mean"]
    assert {score: mean[score] for score, floor in floors.items() if mean[score] < floor} == {}
