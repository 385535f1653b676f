"""Logging to a real MLflow server on loopback, and to W&B offline."""

import contextlib
import json
import threading
import time

import pytest

from beatssl.common.monitor import Monitor
from beatssl.errors import InstallError, TrainingError
from beatssl.logbook import courier, keeping, services
from beatssl.workflow import run_job
from tests.logbook.servers import running_mlflow
from tests.support import free_port, tiny_job

TRIALS = [
    {"trial": "first", "arm": "scratch", "status": "finished", "val_score": 0.5, "f1": 0.4},
    {"trial": "second", "arm": "scratch", "status": "failed", "val_score": None},
]
METRICS = {"evaluate": {"mean": {"f1": 0.75}}, "sweep": {"trials": TRIALS}}


@contextlib.contextmanager
def job_on(folder, log, metrics=METRICS, workers=1):
    """Stands for one job on a run. Gives its monitor."""
    (folder / "model").mkdir(parents=True, exist_ok=True)
    (folder / "model/model.json").write_text("{}")
    config = {"out": str(folder), "log": log, "audio": ["s3://me:hunter2@music"]}
    config |= {"cluster": {"train_workers": workers}, "method": {"api_key": "hunter2"}}
    monitor = Monitor(None, contextlib.ExitStack())
    with keeping.keeping_logbook(config, lambda: metrics, monitor, has_work=True):
        yield monitor


def fail_and_resume(folder, log):
    with pytest.raises(TrainingError), job_on(folder, log) as monitor:
        monitor.record("pretrain", {"step": 1, "loss": 3.0})
        raise TrainingError("https://host/a?token=hunter2: no luck")
    assert json.loads((folder / "status.json").read_text())["error"] == "https://host/a no luck"
    with job_on(folder, log, workers=2) as monitor:
        monitor.record("pretrain", {"step": 2, "loss": 2.0})


@pytest.fixture(scope="module")
def mlflow_server(tmp_path_factory):
    with running_mlflow(tmp_path_factory.mktemp("mlflow")) as variables:
        yield variables


@pytest.fixture
def mlflow(mlflow_server, monkeypatch, request):
    for name, value in (mlflow_server | {"MLFLOW_EXPERIMENT_NAME": request.node.name}).items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(keeping, "_PATIENCE_AFTER_FAILURE", 120)
    from mlflow import MlflowClient

    client = MlflowClient()

    def runs():
        experiment = client.get_experiment_by_name(request.node.name).experiment_id
        found = client.search_runs([experiment])
        assert len({run.info.run_name for run in found}) == len(found)
        return {run.info.run_name: run for run in found}

    client.runs = runs
    return client


@pytest.mark.slow
def test_mlflow_gets_a_resumed_run_as_one_with_its_trials_and_model(mlflow, tmp_path):
    fail_and_resume(tmp_path / "mine", ["mlflow"])
    with job_on(tmp_path / "mine", ["mlflow"]):
        pass
    runs = mlflow.runs()
    mine = runs["mine"].info.run_id
    states = {name: run.info.status for name, run in runs.items()}
    assert states == {"mine": "FINISHED", "first": "FINISHED", "second": "FAILED"}
    curve = mlflow.get_metric_history(mine, "pretrain/loss")
    assert [(point.step, point.value) for point in curve] == [(1, 3), (2, 2)]
    assert runs["mine"].data.metrics["test/f1"] == 0.75
    assert runs["mine"].data.tags["resumed.cluster.train_workers"] == "2"
    assert runs["first"].data.tags["mlflow.parentRunId"] == mine
    assert runs["first"].data.metrics == {"val_score": 0.5, "f1": 0.4}
    assert [file.path for file in mlflow.list_artifacts(mine, "model")] == ["model/model.json"]
    assert "s3://music" in str(runs) and "hunter2" not in str(runs)


@pytest.mark.slow
def test_a_job_outlasts_a_dead_server_and_sends_its_run_later(mlflow, labelled, tmp_path, capsys):
    job = tiny_job("log=mlflow", labelled=labelled, out=tmp_path / "run")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MLFLOW_TRACKING_URI", f"http://me:hunter2@127.0.0.1:{free_port()}")
        metrics = run_job(job)
    said = "".join(capsys.readouterr())
    assert said.count("cannot log to mlflow") == 1 and "hunter2" not in said
    assert run_job(job) == metrics
    run = mlflow.runs()["run"]
    assert run.data.metrics["test/f1"] == metrics["evaluate"]["mean"]["f1"]
    assert run.data.params["finetune.steps"] == "20" and "finetune/loss" in run.data.metrics


@pytest.mark.slow
def test_wandb_gets_the_same_offline(tmp_path, monkeypatch):
    monkeypatch.setattr(keeping, "_PATIENCE_AFTER_FAILURE", 120)
    monkeypatch.setenv("WANDB_MODE", "offline")
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    for kind in ("CACHE", "CONFIG", "DATA"):
        monkeypatch.setenv(f"WANDB_{kind}_DIR", str(tmp_path / "home"))
    monkeypatch.setattr("sys.argv", ["beatssl", "run", "audio=s3://me:hunter2@music"])
    import wandb

    try:
        fail_and_resume(tmp_path / "mine", ["wandb"])
    finally:
        wandb.teardown()
    own = json.loads((tmp_path / "mine/status.json").read_text())["id"]
    logs = sorted(tmp_path.glob("mine/wandb/offline-run-*/*.wandb"))
    names = {log.name for log in logs}
    assert len(names) == 3 and f"run-{own}.wandb" in names
    sent = b"".join(log.read_bytes() for log in logs)
    for word in ("pretrain/loss", "test/f1", "s3://music", "model/model.json", "val_score"):
        assert word.encode() in sent
    assert all(f"mine-{own[:6]}".encode() in log.read_bytes() for log in logs)
    assert b"hunter2" not in sent


class Flaky:
    """A service that is down until `is_up` is set, and then keeps its points."""

    is_up, hangs, points = threading.Event(), False, None

    def __init__(self, folder):
        Flaky.points = []

    def __getattr__(self, name):
        if not self.is_up.wait(60 * self.hangs):
            raise ConnectionError("down")
        return self.points.extend if name == "curves" else lambda *_: {}


@pytest.fixture
def flaky(monkeypatch):
    monkeypatch.setitem(services.SERVICES, "mlflow", Flaky)
    monkeypatch.setattr(courier, "_EVERY", 0.01)
    Flaky.is_up.clear()
    yield Flaky
    Flaky.is_up.set()


def test_points_wait_for_a_service_that_comes_back(flaky, tmp_path, capsys):
    with job_on(tmp_path, ["mlflow"]) as monitor:
        monitor.record("pretrain", {"step": 1})
        while "cannot log to mlflow (down)" not in capsys.readouterr().err:
            time.sleep(0.01)
        flaky.is_up.set()
        monitor.record("pretrain", {"step": 2})
    assert flaky.points == [("pretrain", {"step": 1}), ("pretrain", {"step": 2})]
    assert capsys.readouterr().err == ""


def test_a_service_that_hangs_holds_up_nothing(flaky, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(flaky, "hangs", True)
    monkeypatch.setattr(keeping, "_PATIENCE", 0.1)
    with job_on(tmp_path, ["mlflow"]) as monitor:
        monitor.record("pretrain", {"step": 1})
    assert flaky.points == [] and "mlflow lacks part of this run" in capsys.readouterr().err
    assert json.loads((tmp_path / "status.json").read_text())["state"] == "finished"


def test_a_missing_client_is_named_before_any_work(labelled, tmp_path, monkeypatch):
    monkeypatch.setattr("beatssl.common.installed.has", lambda package: package != "wandb")
    with pytest.raises(InstallError, match="log=wandb needs wandb.*pip install wandb"):
        run_job(tiny_job("log=[wandb]", labelled=labelled, out=tmp_path / "run"))
    assert not (tmp_path / "run").exists()
