"""Jobs on a cluster that was started apart from them."""

import json
import shutil
import subprocess
import time
import urllib.error
import urllib.request
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from beatssl import Tracker
from beatssl.job import RunFolder, load_job
from beatssl.models.saved import load_model
from beatssl.pretraining.plan import plan_pretraining
from beatssl.training.checkpoint import Checkpoints
from beatssl.training.loop import Loop
from beatssl.workflow.context import Context
from tests.distributed.prometheus import panel_queries, prometheus
from tests.support import TINY, beatssl, write_bad_files

pytestmark = pytest.mark.ray
JOBS = Path(__file__).parents[2] / "ray_jobs"


def test_the_cluster_wants_its_token(head):
    with pytest.raises(urllib.error.HTTPError, match="401"):
        urllib.request.urlopen(f"{head.url}/api/jobs/", timeout=10)


@pytest.fixture(scope="module")
def submitted(head, unlabelled, labelled, tmp_path_factory):
    """A job that `ray job submit` has run, watched by Prometheus if that is installed."""
    folder = tmp_path_factory.mktemp("submitted")
    music, run = shutil.copytree(unlabelled, folder / "music"), folder / "run"
    reasons = write_bad_files(music)
    shutil.copy(labelled / "song_0010.flac", music / "test_song.flac")
    settings = [f"audio={music}", f"labelled={labelled}", f"out={run}", f"store={folder}/store"]
    settings += ["cluster={train_workers: 2, prepare_actors: 2, concurrent_trials: 2}", *TINY]
    settings += ["finetune.self_training.steps=10", f"probe={labelled}"]
    command = [head.ray, "job", "submit", "--address", head.url, "--working-dir", JOBS, "--"]
    command += ["beatssl", "run", "laptop.yaml", *settings]
    watching = prometheus(head, folder) if shutil.which("prometheus") else nullcontext()
    with watching as query:
        start = time.time()
        done = subprocess.run(command, env=head.env, capture_output=True, text=True, timeout=1200)
        assert done.returncode == 0, done.stdout + done.stderr
        panels = query and {text: query(text, start, time.time()) for text in panel_queries()}
    return SimpleNamespace(run=run, reasons=reasons, panels=panels)


def test_every_dashboard_panel_had_data_while_the_job_ran(submitted):
    if submitted.panels is None:
        pytest.skip("needs Prometheus")
    assert [text for text, series in submitted.panels.items() if not series] == []
    (rejects,) = (series for text, series in submitted.panels.items() if "rejected" in text)
    assert set(submitted.reasons.values()) <= {line["metric"]["reason"] for line in rejects}


def test_tensorboard_has_each_stages_curve(submitted):
    logs = EventAccumulator(str(submitted.run / "tensorboard")).Reload()
    assert [event.step for event in logs.Scalars("pretrain/loss")] == [10, 20]
    assert {"sweep/best_score", "finetune/val_score", "pretrain/probe_f1"} <= set(
        logs.Tags()["scalars"]
    )


def test_a_submitted_job_runs_every_stage_on_two_workers(submitted, labelled):
    run, reasons = submitted.run, submitted.reasons
    metrics = json.loads((run / "metrics.json").read_text())
    corpus, pretrain = metrics["corpus"], metrics["pretrain"]
    assert corpus["accepted"] + corpus["rejected"] == 22
    assert set(reasons.values()) <= set(corpus["reasons"])
    assert (pretrain["workers"], pretrain["steps"]) == (2, 20)
    assert pretrain["val_loss"] == min(record["val_loss"] for record in pretrain["history"])
    trials = metrics["sweep"]["trials"]
    assert len(trials) == 3 and sum(trial["selected"] for trial in trials) == 1
    assert len(metrics["finetune"]["tracks"]) == 6 and len(metrics["evaluate"]["tracks"]) == 3
    assert metrics["finetune"]["history"][-1]["step"] == 30
    assert "Pretraining" in (run / "report.html").read_text()
    assert "probe's tracks" in (run / "report.html").read_text()
    assert len(Tracker.load(run)(labelled / "song_0000.flac").beats) > 5
    scored = json.loads(beatssl("evaluate", labelled, "--model", run, "--json").stdout)
    assert scored["overlap"] == []


def test_pretraining_on_two_workers_lowers_the_validation_loss(submitted, tmp_path):
    # Against the weights it began with: so small a network has learned most by its first record.
    job, run = load_job(f"{submitted.run}/config.yaml"), RunFolder(submitted.run)
    sample, held_out = job.phases(Context(job, None).stored(job.view)).survey()
    _, start = plan_pretraining(job, sample, held_out, 1, Checkpoints(str(tmp_path)))

    def losses(model):
        loop = Loop(job.method.objective(model), job.pretrain, torch.device("cpu"))
        return loop.validate(start.validation)

    before, after = losses(start.model), losses(load_model(run.pretrained))
    assert after["loss"] == pytest.approx(run.metrics()["pretrain"]["val_loss"], rel=0.01)
    assert after["loss"] < 0.85 * before["loss"]
    # An encoder that gave every frame the same embedding would also lower it, but only to chance.
    assert after["contrast_loss"] < 0.98 * min(after["chance"], before["contrast_loss"])


def test_a_plan_too_large_for_the_cluster_is_refused_before_any_work(head, unlabelled, tmp_path):
    settings = [*TINY, f"cluster={{address: '{head.address}', train_workers: 4}}"]
    done = beatssl("pretrain", unlabelled, "--out", tmp_path, *settings, env=head.env, timeout=300)
    assert done.returncode == 2
    assert "needs 5 CPUs" in done.stderr.splitlines()[-1] and "Traceback" not in done.stderr
