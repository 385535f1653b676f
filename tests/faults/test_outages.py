"""A whole job on object storage that is down once in each stage, and unreliable in between."""

import random
import re
import time

import pytest

from beatssl import run_job
from beatssl.common import storage
from beatssl.models.saved import save_model
from beatssl.pretraining.local import pretrain_here
from beatssl.workflow.context import Context
from tests.faults.harm import Running, stored_rows, summary
from tests.faults.proxy import Proxy
from tests.support import TINY, prepare_without_ray, tiny_job, wait_for

pytestmark = [pytest.mark.ray, pytest.mark.slow, pytest.mark.timeout(1800)]

ROOT = "s3://music/storm"
OUTAGE_SECONDS = 40  # more than the 20 s between two notices and the longest pause together
NUISANCES = ["slow down", "429", "500", "reset", "lost reply", "cut body", "reset in body"]
NUISANCE_SHARE = 0.1
# Once the job has printed some words, the nth request of some kind begins an outage of all.
OUTAGES = [
    ("prepare", "Preparing: 0/", r"GET /music/storm/unlabelled/", 6, "503"),
    ("pretrain", "Pretraining on", r"GET /music/storm/store/.*parquet", 30, "reset"),
    ("sweep", "Sweep: 0/", r"POST /music/storm/run/trials/", 1, "slow down"),
    ("finetune", "Fine-tuning on", r"POST /music/storm/run/checkpoints/finetune/", 1, "hang"),
    ("evaluate", "Fine-tuning on", r"GET /music/storm/run/model/", 1, "500"),
    ("track", "Tracking: 0/", r"GET /music/storm/unlabelled/", 6, "429"),
]
RATE = "finetune.learning_rate=1e-3"
SETTINGS = [
    RATE,
    "sweep={protocol: lr, learning_rates: [1e-3]}",
    "cluster={train_workers: 1, cpus_per_worker: 1, feed_actors: 1, prepare_actors: 1}",
    "cluster={track_actors: 1, max_failures: 0}",
]


class Storm:
    """A rule for the proxy."""

    def __init__(self):
        self.begun, self._matches, self._until, self._random = 0, 0, 0.0, random.Random(0)
        self.job = None

    def __call__(self, request):
        if time.monotonic() >= self._until and self.begun < len(OUTAGES):
            _, words, pattern, nth, _ = OUTAGES[self.begun]
            self._matches += bool(re.match(pattern, request)) and words in self.job.stderr
            if self._matches == nth:
                self.begun, self._matches = self.begun + 1, 0
                self._until = time.monotonic() + OUTAGE_SECONDS
        if time.monotonic() < self._until:
            return OUTAGES[self.begun - 1][-1]
        return self._random.choice(NUISANCES) if self._random.random() < NUISANCE_SHARE else None


def copy(source, target):
    for entry in storage.walk(source := str(source)):
        storage.write_bytes(entry.path.replace(source, str(target)), storage.read_bytes(entry.path))


def unbroken_run(inputs, folder, monkeypatch):
    """The same stages in this process, which reaches S3 directly. Gives their metrics."""

    prepare_without_ray(monkeypatch)
    run_job(tiny_job("stages=prepare", audio=inputs["audio"], store=folder / "store"))
    job, history = tiny_job(*SETTINGS, **inputs, store=folder / "store", out="run"), []
    model = pretrain_here(job, Context(job, None).stored(job.view), lambda r, _: history.append(r))
    save_model(model, start := str(folder / "model"))
    places = {"labelled": inputs["labelled"], "start": start, "out": folder / "run"}
    job = tiny_job(RATE, "stages=[finetune, evaluate]", **places)
    return run_job(job) | {"pretrain": {"history": history}}


def test_a_job_ends_as_if_nothing_had_happened(s3, unlabelled, labelled, tmp_path, monkeypatch):
    inputs = {"audio": f"{ROOT}/unlabelled", "labelled": f"{ROOT}/labelled"}
    copy(unlabelled, inputs["audio"])
    copy(labelled, inputs["labelled"])
    keys = inputs | {"store": f"{ROOT}/store", "out": f"{ROOT}/run"}
    keys |= {"stages": [stage for stage, *_ in OUTAGES], "track": {"audio": inputs["audio"]}}
    storage.write_json(f"{ROOT}/job.yaml", keys)
    with Proxy(s3["AWS_ENDPOINT_URL"]) as proxy:
        proxy.rule = storm = Storm()
        # The decoder waits for longer than this, and must not be taken to have stalled.
        env = {"AWS_ENDPOINT_URL": proxy.url, "BEATSSL_DECODE_TIMEOUT": "20"}
        with Running("run", f"{ROOT}/job.yaml", *TINY, *SETTINGS, env=env) as job:
            storm.job = job
            job.until(lambda: storm.begun, "the first outage")
            expected = unbroken_run(inputs, tmp_path / "unbroken", monkeypatch)
            wait_for(lambda: job.process.poll() is not None, "the job's end", 1500)
            print(said := job.stderr)
            assert job.exit_code() == 0
    assert storm.begun == len(OUTAGES)
    assert {fault for _, fault in proxy.seen} >= set(NUISANCES)
    assert not any("/run/ray/" in request for request, _ in proxy.seen)

    # Decoders, feeders, trials and the driver each waited, and the user was told.
    titles = "Preparing|Pretraining on|Sweep|Fine-tuning on|Tracking"
    parts = re.split(rf"(?m)^(?:{titles}).*: 0/\d+$", said)[1:]
    assert len(parts) == 5 and all("Waiting for storage" in part for part in parts)
    assert "Traceback" not in said and "delete" not in said

    copy(keys["store"], tmp_path / "store")
    assert stored_rows(tmp_path / "store") == stored_rows(tmp_path / "unbroken/store") != []
    metrics = storage.read_json(f"{ROOT}/run/metrics.json")
    for stage in ("pretrain", "finetune"):
        ours, theirs = ([r["loss"] for r in m[stage]["history"]] for m in (metrics, expected))
        assert ours == pytest.approx(theirs, rel=1e-3) and ours
    assert summary(tmp_path / "store") == summary(tmp_path / "unbroken/store")
    assert (metrics["track"]["tracked"], metrics["track"]["failed"]) == (16, 0)
    assert metrics["sweep"]["trials"] and not metrics["sweep"]["failed"]
    assert metrics["evaluate"]["mean"] == pytest.approx(expected["evaluate"]["mean"], abs=0.01)
