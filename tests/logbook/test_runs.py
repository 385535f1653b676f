"""`beatssl runs`, and what a run leaves for it and in its model."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from beatssl.cli import main
from beatssl.common import storage
from beatssl.errors import ConfigError
from beatssl.logbook.listing import list_runs
from beatssl.models.description import read_description
from beatssl.workflow import run_job
from tests.support import tiny_job

RELEASED = Path(__file__).parents[1] / "released"


def write_run(folder, state=None, recipe="plp-small", **settings):
    config = {"recipe": recipe, "out": str(folder), "seed": 0, "versions": {}} | settings
    storage.write_text(f"{folder}/config.yaml", yaml.safe_dump(config))
    if state:
        storage.write_json(f"{folder}/status.json", {"state": state, "seconds": 61})


def test_a_finished_run_has_its_scores_everywhere(tuned_run, capsys):
    score = json.loads((tuned_run / "metrics.json").read_text())["evaluate"]["mean"]["f1"]
    (row,) = list_runs([str(tuned_run)])
    assert (row["state"], row["scores"]["test/f1"]) == ("finished", score) and row["seconds"] > 0
    with pytest.raises(SystemExit):
        main(["runs", str(tuned_run)])
    header, line = capsys.readouterr().out.splitlines()
    assert line[header.index("test F1") :].startswith(f"{score:.3f}")
    board = EventAccumulator(str(tuned_run / "tensorboard")).Reload()
    assert board.Scalars("test/f1")[0].value == pytest.approx(score)
    assert read_description(str(tuned_run)).origin.scores["test/f1"] == score


def test_a_model_names_its_parent_data_and_licence(tuned_run, labelled, tmp_path):
    settings = ["finetune={steps: 2, shots: 2}", "licence=CC BY `4.0` <b>"]
    run_job(tiny_job(*settings, labelled=labelled, start=tuned_run, out=tmp_path / "child"))
    origin = read_description(str(tmp_path / "child")).origin
    assert (origin.parent, origin.licence) == (tuned_run.name, "CC BY `4.0` <b>")
    assert origin.parent_origin == read_description(str(tuned_run)).origin
    assert [(data.use, data.files) for data in origin.data] == [("labelled", 2), ("test", 3)]
    card = (tmp_path / "child/model/card.md").read_text()
    assert f"Its parent, `{tuned_run.name}`" in card and "`CC BY '4.0' <b>`" in card
    assert str(tmp_path.parent) not in card + origin.model_dump_json()
    assert read_description(str(RELEASED / "format1/model")).origin is None


@pytest.mark.parametrize("place", ["disk", "bucket"])
def test_states_and_differing_settings(tmp_path, request, place):
    top = tmp_path if place == "disk" else request.getfixturevalue("s3") and "s3://music/listed"
    write_run(f"{top}/a", "finished", pretrain={"steps": 1, "batch_size": 8})
    write_run(f"{top}/b/deep", "running", pretrain={"steps": 2, "batch_size": 8})
    write_run(f"{top}/c", "running", pretrain={"steps": 2, "batch_size": 8})
    write_run(f"{top}/c/trials/inner")
    storage.write_text(f"{top}/c/.run-1.claim", "{}")
    write_run(f"{top}/d", "failed", "rhythm-small", pretrain={"steps": 2, "batch_size": 4})
    write_run(f"{top}/e")
    storage.write_text(f"{top}/e/metrics.json", "{cut")
    storage.write_text(f"{top}/config.yaml", "another: program")
    rows = {row["run"].removeprefix(f"{top}/"): row for row in list_runs([str(top), f"{top}/a"])}
    assert {name: (row["state"], row["settings"]) for name, row in rows.items()} == {
        "a": ("finished", {"pretrain.steps": 1}),
        "b/deep": ("stopped", {"pretrain.steps": 2}),
        "c": ("running", {"pretrain.steps": 2}),
        "d": ("failed", {"pretrain.steps": 2, "pretrain.batch_size": 4}),
        "e": ("unreadable", {}),
    }
    assert "metrics.json: not valid JSON" in rows["e"]["error"]
    with pytest.raises(ConfigError, match="gone: no such folder"):
        list_runs([f"{top}/gone"])


def test_runs_of_earlier_releases_are_listed_without_torch_or_ray(tmp_path):
    for name in ("format1", "format1-fingerprints"):
        shutil.copytree(RELEASED / name / "run", tmp_path / name)
    (tmp_path / "format1/report.html").touch()
    os.symlink(tmp_path, tmp_path / "loop")
    code = "import sys; sys.modules.update(torch=None, ray=None); import beatssl.cli as c; c.main()"
    command = [sys.executable, "-c", code, "runs", tmp_path, "--json"]
    rows = json.loads(subprocess.check_output(command, timeout=120))
    assert [row["state"] for row in rows] == ["finished", "stopped"]
    assert all(row["seconds"] > 0 and "pretrain/best_val_loss" in row["scores"] for row in rows)
