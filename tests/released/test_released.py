"""What each released format's version wrote still opens whole."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml

from beatssl.errors import ConfigError
from beatssl.finetuning.losses import EventLoss
from beatssl.job import RunFolder, load_job
from beatssl.models.saved import load_model
from beatssl.report.page import write_report
from beatssl.store.ledger import Ledger
from beatssl.store.rows import Rows
from beatssl.synth import write_corpus
from beatssl.training.checkpoint import Checkpoints
from beatssl.training.loop import Loop
from beatssl.workflow import run_job
from tests.released.make import heard_by, stored_in

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/expected.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "release")


def expected(release, name):
    return json.loads((release / "expected.json").read_text())[name]


@pytest.mark.parametrize("name", ["model", "run"])
def test_a_model_hears_what_it_did(release, name):
    np.testing.assert_allclose(heard_by(release / name), expected(release, name), atol=1e-3)


def test_a_store_holds_what_it_did(release):
    wanted = expected(release, "store")
    assert wanted and stored_in(release / "store") == [pytest.approx(sums) for sums in wanted]


def test_a_run_resumes_and_reports(release):
    job = load_job(f"{release}/run/config.yaml", [f"out={release}/run"])
    run = RunFolder.start(job)
    objective = EventLoss(load_model(run.model), job.finetune, 1e-3)
    loop = Loop(objective, job.finetune, torch.device("cpu"))
    Checkpoints(run.path("checkpoints", "finetune")).resume(loop)
    assert loop.progress.step == 20
    assert len(loop.optimiser.state) == len(list(objective.parameters()))
    write_report(run)
    assert "Pretraining" in Path(run.report).read_text()


def test_a_finished_run_is_checked_by_what_it_holds(release, capfd, monkeypatch):
    monkeypatch.setattr("beatssl.report.page.write_report", lambda run: None)
    config, model = release / "run/config.yaml", release / "run/model/model.safetensors"
    home = str(Path(yaml.safe_load(config.read_text())["out"]).parent)
    config.write_text(config.read_text().replace(home, str(release)))
    write_corpus(str(release / "music"), 3, seed=11, seconds=9, labelled=True)
    shutil.copy(release / "music/song_0000.flac", more := release / "music/more.flac")
    with pytest.raises(ConfigError, match="1 audio file added"):
        run_job(load_job(config))
    more.unlink()
    before = model.read_bytes()
    run_job(load_job(config))
    assert capfd.readouterr().err.count("is already done") == 2 and model.read_bytes() == before
    assert (release / "run/inputs/pretrain.json").exists()


@pytest.mark.parametrize("name", ["model", "run"])
def test_a_model_keeps_the_fingerprints_that_it_had(release, name):
    model = load_model(release / name)
    had = any((release / name).rglob("fingerprints.safetensors"))
    assert model.heard and set(model.fingerprints) == (model.heard if had else set())


def test_a_stored_index_is_still_trusted_and_right():
    (index,) = Path(__file__).parent.glob("format1-fingerprints/store/*/index.safetensors")
    ledger = Ledger(str(index.parent))
    saved, read = (get(ledger.folder, ledger.outcomes.values()) for get in (Rows.saved, Rows.read))
    assert saved.parts == read.parts and saved.table.tolist() == read.table.tolist() != []
