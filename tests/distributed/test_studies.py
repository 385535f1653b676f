"""Studies on Ray Tune."""

import json

import pytest
import yaml

from tests.deployment.files import JOBS
from tests.support import TINY_RHYTHM, beatssl

pytestmark = [pytest.mark.ray, pytest.mark.slow, pytest.mark.long]


def losses(run, trial):
    history = json.loads((run / "trials" / f"{trial}.json").read_text())["history"]
    return [record["loss"] for record in history]


def test_the_gpu_study_shrunk_and_a_trial_on_two_workers(unlabelled, labelled, tmp_path):
    job, run = yaml.safe_load((JOBS / "studies/gpu.yaml").read_text()), tmp_path / "run"
    job |= {"audio": str(unlabelled), "labelled": f"{labelled}:train+val", "out": str(run)}
    job |= {"store": str(tmp_path / "store"), "cluster": {"concurrent_trials": 1}}
    variants = job["sweep"]["variants"]
    for part in (job["sweep"], variants["longer"], variants["narrow"]):
        part["hours"] = [hours / 20_000 for hours in part["hours"]]
    variants["longer"]["pretrain.steps"], variants["narrow"]["encoder.width"] = 12, 8
    (path := tmp_path / "job.yaml").write_text(yaml.safe_dump(job, sort_keys=False))
    small = [*TINY_RHYTHM, "encoder={slow_layers: 2, dropout: 0}", "pretrain.steps=6"]
    small += ["method.labelling={at: [0.5], segments: 4}", "sweep.seeds=1"]

    done = beatssl("run", path, *small, timeout=1200)
    assert done.returncode == 0, done.stderr
    assert "Against large on 0 h, large on 0.05 h is" in done.stdout
    cells = json.loads((run / "metrics.json").read_text())["study"]["cells"]
    assert [cell["steps"] for cell in cells] == [6, 6, 6, 6, 12, 12, 6]

    more = ["sweep.variants.shared={hours: [0.05]}", "cluster.train_workers=2"]
    done = beatssl("run", path, *small, *more, timeout=1200)
    assert done.returncode == 0 and "7 of 8 trials are already done" in done.stderr, done.stderr
    alone = losses(run, "large-0.05h-seed0")
    assert losses(run, "shared-0.05h-seed0") == pytest.approx(alone, rel=1e-2)
