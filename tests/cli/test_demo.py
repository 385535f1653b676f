"""`beatssl demo`, on fewer and shorter songs and with fewer steps."""

import json
import subprocess
import sys

import pytest

from beatssl.job import load_job

pytestmark = [pytest.mark.ray, pytest.mark.slow]

SHRUNK = """
from beatssl.cli import demo, main

demo._SONG_SECONDS, demo._UNLABELLED = 15.0, 16
demo._LABELLED = {"train": 3, "val": 2, "test": 3}
main()
"""
SETTINGS = ["pretrain={steps: 60, validate_every: 30}", "sweep.draws=1", "cluster.train_workers=1"]


def test_the_demo_goes_through_every_stage_and_resumes(tmp_path):
    def demo():
        command = [sys.executable, "-c", SHRUNK, "demo", *SETTINGS]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=1200)
        assert done.returncode == 0, done.stderr
        return done

    run, first = tmp_path / "runs/demo", demo()
    metrics = json.loads((run / "metrics.json").read_text())
    assert metrics["corpus"]["accepted"] + metrics["corpus"]["rejected"] == 16
    assert metrics["pretrain"]["steps"] == 60 and "is ignored" not in first.stderr
    assert load_job(run / "config.yaml").view.separator.name == "hpss"
    assert [row["arm"] for row in metrics["sweep"]["table"]] == ["pretrained", "scratch"]
    assert len(metrics["finetune"]["tracks"]) == 2 and len(metrics["evaluate"]["tracks"]) == 3
    assert metrics["evaluate"]["mean"]["f1"] > 0.4  # a song at half tempo costs 0.11
    assert metrics["baselines"]["librosa"]["f1"] > 0
    assert first.stdout.splitlines()[-1] == f"Report: {run}/report.html"
    assert "Pretraining" in (run / "report.html").read_text()

    again = demo()
    assert again.stdout == first.stdout and again.stderr.count("is already done") == 4
