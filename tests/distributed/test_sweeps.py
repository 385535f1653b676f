"""Sweeps that are killed, repeated and searched, on the shared cluster."""

import json
import shutil
import subprocess
import sys
import time

import pytest
import yaml

from tests.support import TINY, beatssl

pytestmark = pytest.mark.ray


def on(head):
    return [
        *TINY,
        f"cluster={{address: '{head.address}', concurrent_trials: 2, prepare_actors: 1}}",
    ]


@pytest.mark.slow
def test_a_killed_sweep_repeats_no_trial_and_ends_with_the_same_table(head, labelled, tmp_path):
    def command(out):
        arguments = ["sweep", labelled, "--protocol", "cross-validation", "--out", tmp_path / out]
        return [*arguments, "sweep.scratch_learning_rates=[5e-3]", *on(head)]

    def results():
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob("killed/trials/*.json")}

    driver = [sys.executable, "-m", "beatssl", *map(str, command("killed"))]
    with subprocess.Popen(driver, env=head.env, stderr=subprocess.DEVNULL) as process:
        while not results() and process.poll() is None:
            time.sleep(0.05)
        process.kill()
    early = results()
    assert 0 < len(early) < 8
    assert beatssl(*command("killed"), env=head.env).returncode == 0
    assert len(results()) == 8 and early.items() <= results().items()
    assert beatssl(*command("unbroken"), env=head.env).returncode == 0
    for name in ("results.csv", "trials.csv", "tracks.csv"):
        assert (tmp_path / "killed" / name).read_text() == (
            tmp_path / "unbroken" / name
        ).read_text()


@pytest.mark.slow
def test_optuna_searches_pretraining_and_resumes(head, unlabelled, labelled, tmp_path):
    space = {
        "method.temperature": {"min": 0.05, "max": 0.5, "log": True},
        "features.bands": [32, 48],
        "finetune": [
            {"sparsity": 0.2, "unlabelled_batch_size": 1},
            {"self_training": {"steps": 10}},
        ],
    }
    places = {"audio": unlabelled, "labelled": labelled, "store": tmp_path / "store"}
    job = {key: str(place) for key, place in (places | {"out": tmp_path / "run"}).items()}
    job["sweep"] = {"protocol": "search", "samples": 4, "space": space}
    job["stages"] = ["prepare", "sweep"]
    (tmp_path / "job.yaml").write_text(yaml.safe_dump(job))

    def search():
        done = beatssl("run", tmp_path / "job.yaml", *on(head), env=head.env)
        assert done.returncode == 0, done.stderr
        return json.loads((tmp_path / "run/metrics.json").read_text())["sweep"]

    first = search()
    assert len({trial["settings"] for trial in first["trials"]}) == 4
    (best,) = (trial for trial in first["trials"] if trial["selected"])
    assert best["val_score"] == max(
        t["val_score"] for t in first["trials"] if t["status"] == "finished"
    )
    spec = json.loads((tmp_path / "run/model/model.json").read_text())["spec"]
    assert spec["features"]["bands"] == first["table"][0]["settings"][0]["features.bands"]

    lost = next(trial["trial"] for trial in first["trials"] if not trial["selected"])
    (tmp_path / f"run/trials/{lost}.json").unlink()
    shutil.rmtree(tmp_path / "run/trials" / lost, ignore_errors=True)
    (tmp_path / "run/metrics.json").unlink()
    names = [{trial["trial"] for trial in sweep["trials"]} for sweep in (first, search())]
    assert len(names[1]) == 4 and names[0] - {lost} < names[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("asha", "trailing"),
    [(True, "stopped"), pytest.param(False, "finished", marks=pytest.mark.long)],
)
def test_asha_stops_a_trailing_trial(head, labelled, tmp_path, asha, trailing):
    # One trial at a time, so the one that learns sets the bar for the one that cannot.
    rates = [{"scratch_learning_rate": rate, "head_learning_rate": rate} for rate in (5e-3, 1e-9)]
    sweep = {"protocol": "search", "searcher": "grid", "space": {"finetune": rates}, "asha": asha}
    job = {"labelled": str(labelled), "out": str(tmp_path / "run"), "stages": ["sweep"]}
    (tmp_path / "job.yaml").write_text(yaml.safe_dump(job | {"sweep": sweep}))
    settings = ["finetune={steps: 120, validate_every: 30}", "cluster.concurrent_trials=1"]
    done = beatssl("run", tmp_path / "job.yaml", *on(head), *settings, env=head.env)
    assert done.returncode == 0, done.stderr

    trials = json.loads((tmp_path / "run/metrics.json").read_text())["sweep"]["trials"]
    assert [(t["status"], t["selected"]) for t in trials] == [("finished", True), (trailing, False)]
    result = json.loads((tmp_path / f"run/trials/{trials[1]['trial']}.json").read_text())
    if asha:
        assert result["percent"] in (25, 50) and "test" not in result
    else:
        assert result["runs"][0]["history"][-1]["step"] == 120


@pytest.mark.slow
def test_a_few_shot_sweep_with_no_validation_labels(head, labelled, tuned_run, tmp_path):
    arguments = [labelled, "--protocol", "few-shot", "--from", tuned_run, "--out", tmp_path]
    sweep = "sweep={validation: false, arms: [pretrained], shots: [1, 2], draws: 2}"
    done = beatssl("sweep", *arguments, sweep, *on(head), env=head.env)
    assert done.returncode == 0, done.stderr
    assert "No validation labels were used." in done.stdout and "spectral flux" in done.stdout
    found = json.loads((tmp_path / "metrics.json").read_text())["sweep"]
    rows = [found["references"][0], *found["table"]]
    assert [(row["shots"], row["runs"]) for row in rows] == [(0, 1), (1, 2), (2, 2)]
    assert (tmp_path / "model/model.json").is_file()
