"""Jobs that start their own cluster."""

import csv
import json
import shutil

import pytest
import soundfile
import yaml

from beatssl import load_model
from tests.support import TINY, beatssl, free_port, write_bad_files

pytestmark = pytest.mark.ray


@pytest.mark.slow
def test_streamed_pretraining_then_a_few_shot_sweep(unlabelled, labelled, tmp_path):
    music, run = shutil.copytree(unlabelled, tmp_path / "music"), tmp_path / "run"
    reasons = write_bad_files(music)
    soundfile.write(music / "copy.mp3", *soundfile.read(tested := labelled / "song_0008.flac"))
    sweep = {"protocol": "few-shot", "shots": [1, 2], "draws": 2}
    sweep |= {"learning_rates": [1e-3, 1e30], "scratch_learning_rates": [5e-3]}
    job = {"audio": str(music), "labelled": str(labelled), "out": str(run), "sweep": sweep}
    (tmp_path / "job.yaml").write_text(yaml.safe_dump(job))
    done = beatssl("run", tmp_path / "job.yaml", *TINY, "cluster={train_workers: 2, cache_gb: 0}")

    # The absurd rate fails its four trials, which shows in the exit code and ends nothing.
    assert done.returncode == 1 and "4 trials failed" in done.stderr, done.stderr
    assert "lost its process" not in done.stderr  # a trial that raises is not tried again
    assert "INFO" not in done.stderr and "INFO" in (run / "ray.log").read_text()
    assert done.stdout.splitlines()[-1] == f"Report: {run}/report.html"
    assert {path.stem for path in tmp_path.rglob("*.parquet")} == {"results", "tracks", "trials"}
    metrics = json.loads((run / "metrics.json").read_text())
    assert metrics["pretrain"]["steps"] == 20
    assert f"copy.mp3: the same recording as {tested}, left out" in done.stderr
    model = load_model(run / "pretrained")
    assert model.heard and model.fingerprints.keys() == model.heard
    assert metrics["sweep"]["overlap"] == []
    with open(run / "rejected.csv") as file:
        assert set(reasons) <= {row["path"].split("/")[-1] for row in csv.DictReader(file)}
    table = [(row["arm"], row["shots"], row["runs"]) for row in metrics["sweep"]["table"]]
    assert table == [(arm, k, 2) for k in (1, 2) for arm in ("pretrained", "scratch")]
    with open(run / "tracks.csv") as file:
        assert len(list(csv.DictReader(file))) == 8 * 3


def test_a_cluster_that_is_not_there_is_an_error_at_once(unlabelled, tmp_path):
    address = f"cluster.address=127.0.0.1:{free_port()}"
    done = beatssl("prepare", unlabelled, "--out", tmp_path, address, timeout=300)
    assert done.returncode == 2 and "cannot reach Ray at 127.0.0.1" in done.stderr.splitlines()[-1]
