"""A sweep that loses a trial's process."""

import json

import pytest
import yaml

from tests.faults.harm import Running, family, kill, titled
from tests.support import TINY

pytestmark = [pytest.mark.ray, pytest.mark.slow]


def test_a_killed_trial_runs_again_before_the_rate_is_chosen(labelled, tmp_path):
    sweep = {"protocol": "lr", "scratch_learning_rates": [5e-3]}
    keys = {"labelled": str(labelled), "out": str(tmp_path / "run"), "sweep": sweep}
    (tmp_path / "job.yaml").write_text(yaml.safe_dump(keys | {"stages": ["sweep"]}))
    with Running("run", tmp_path / "job.yaml", *TINY, "finetune.steps=100") as job:
        kill(job.until(lambda: titled(family(job.process), "ImplicitFunc.train"), "a trial"))
        assert job.exit_code() == 0, job.stderr
        assert job.stderr.count("will run again") == 1
    result = json.loads((tmp_path / "run/metrics.json").read_text())["sweep"]
    assert result["trials"] and not result["failed"]
