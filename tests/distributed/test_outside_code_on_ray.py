"""The example method and encoder, shipped to a cluster as a job's working directory."""

import json
import subprocess

import numpy as np
import pytest
import yaml

from beatssl import load_model
from tests.support import EXAMPLES, SONG_SECONDS, beatssl

pytestmark = [pytest.mark.ray, pytest.mark.slow]
ENCODER = "gated_encoder:GatedEncoder"
SHORT = {"batch_size": 4, "validate_every": 10, "validation_share": 0.25, "statistics_segments": 8}


def submit(head, *arguments):
    command = [head.ray, "job", "submit", "--address", head.url, "--working-dir", EXAMPLES, "--"]
    command += ["beatssl", *arguments]
    done = subprocess.run(command, env=head.env, capture_output=True, text=True, timeout=1200)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_they_pretrain_on_two_workers_and_give_embeddings(head, unlabelled, tmp_path, monkeypatch):
    settings = [f"pretrain={json.dumps(SHORT | {'steps': 40})}", "cluster.train_workers=2"]
    submit(head, "pretrain", unlabelled, "--recipe", "masked.yaml", "--out", tmp_path, *settings)
    pretrain = json.loads((tmp_path / "metrics.json").read_text())["pretrain"]
    assert (pretrain["workers"], pretrain["steps"]) == (2, 40)
    assert pretrain["history"][-1]["val_loss"] < pretrain["history"][0]["val_loss"]
    monkeypatch.syspath_prepend(EXAMPLES)
    model = load_model(tmp_path, trust_code=True)
    frames = model.embed(unlabelled / "song_0000.flac")
    assert model.head is None and model.spec.encoder.name == ENCODER
    assert frames.shape == (pytest.approx(SONG_SECONDS * model.spec.features.fps, abs=1), 48)
    assert np.isfinite(frames).all() and frames.std(axis=0).min() > 0


def test_they_go_through_a_dry_run_a_search_and_tracking(head, unlabelled, labelled, tmp_path):
    space = {"method.hidden_share": [0.2, 0.4]}
    job = {
        "recipe": "masked.yaml",
        "out": str(tmp_path / "run"),
        "audio": str(unlabelled),
        "store": str(tmp_path / "store"),
        "labelled": str(labelled),
        "pretrain": SHORT | {"steps": 4},
        "finetune": {"steps": 4, "crop_seconds": 4},
        "sweep": {"protocol": "search", "searcher": "grid", "asha": False, "space": space},
        "track": {"audio": str(unlabelled / "song_0000.flac")},
        "cluster": {"prepare_actors": 1, "concurrent_trials": 1, "evaluation_workers": 1},
    }
    (tmp_path / "job.yaml").write_text(yaml.safe_dump(job))
    assert "sweep" in submit(head, "run", tmp_path / "job.yaml", "--dry-run", "--sample", "2")
    assert not (tmp_path / "run").exists()
    submit(head, "run", tmp_path / "job.yaml")
    metrics = json.loads((tmp_path / "run/metrics.json").read_text())
    assert [trial["status"] for trial in metrics["sweep"]["trials"]] == ["finished"] * 2
    assert metrics["track"]["tracked"] == 1


def test_code_that_only_the_driver_has_is_one_line(head, unlabelled, tmp_path):
    path = ":".join(filter(None, [str(EXAMPLES), head.env.get("PYTHONPATH")]))
    settings = [f"encoder.name={ENCODER}", f"cluster.address={head.address}"]
    environment = head.env | {"PYTHONPATH": path}
    done = beatssl("pretrain", unlabelled, "--out", tmp_path, *settings, env=environment)
    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert f"Ray's workers cannot import '{ENCODER}'" in done.stderr.splitlines()[-1]
