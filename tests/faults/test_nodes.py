"""Pretraining on several nodes, from S3 or a shared folder, while parts of it are killed."""

import itertools
import json
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch

from beatssl.common import storage
from beatssl.corpora import CorpusConfig, list_audio
from beatssl.pretraining.plan import plan_pretraining
from beatssl.training.checkpoint import Checkpoints
from beatssl.workflow.context import Context
from tests.faults.harm import Running, kill
from tests.support import TINY, tiny_job, wait_for

pytestmark = [pytest.mark.ray, pytest.mark.slow]

STORE = "s3://music/store"
STEPS = 200
SETTINGS = [f"pretrain={{steps: {STEPS}, validate_every: 20, learning_rate: 3e-4}}"]
CLUSTER = "cluster={train_workers: 2, cpus_per_worker: 1, feed_actors: 1}"


def upload(folder, place):
    for file in folder.iterdir():
        storage.write_bytes(f"{place}/{file.name}", file.read_bytes())


@pytest.fixture(scope="module")
def store(cluster, unlabelled):
    upload(unlabelled, "s3://music/unlabelled é #1")
    command = ["prepare", "s3://music/unlabelled é #1", "--out", STORE, *TINY]
    with Running(*command, env=cluster.env) as job:
        assert job.exit_code() == 0, job.stderr
    return STORE


@pytest.fixture(scope="module")
def copy(store, tmp_path_factory):
    """The store in a folder, which is far quicker to read than moto is."""
    folder = tmp_path_factory.mktemp("store")
    for entry in storage.walk(store):
        storage.write_bytes(entry.path.replace(store, str(folder)), storage.read_bytes(entry.path))
    return folder


@pytest.fixture(scope="module")
def unbroken(copy, tmp_path_factory):
    """The losses of the same run in one process that nothing happens to."""
    job = tiny_job(*SETTINGS, store=copy, out="run")
    stored, checkpoints = Context(job, None).stored(job.view), tmp_path_factory.mktemp("unbroken")
    sample, held_out = job.phases(stored).survey()
    builder, task = plan_pretraining(job, sample, held_out, 1, Checkpoints(str(checkpoints)))
    segments = [stored.train[index] for index in range(len(stored.train))]
    batches = (builder.share(segments, step, 0) for step in itertools.count())
    task.run(batches, torch.device("cpu"), 0, 1, lambda record: None)
    return task.checkpoints.progress().history


def pretrain(cluster, store, run, *settings):
    command = ["pretrain", store, "--out", run, *TINY, *SETTINGS, CLUSTER, *settings]
    return Running(*command, env=cluster.env)


def assert_ends_as(unbroken, job, run, saved=()):
    """Equal losses need the same weights, optimiser state, schedule and place in the data."""
    assert job.exit_code() == 0, job.stderr
    history = storage.read_json(f"{run}/metrics.json")["pretrain"]["history"]
    assert history[: len(saved)] == list(saved)  # with their clock times, so not trained again
    for key in ("step", "learning_rate", "loss"):
        ours, theirs = ([record[key] for record in h] for h in (history, unbroken))
        np.testing.assert_allclose(ours, theirs, rtol=1e-3)


def test_a_listing_goes_past_its_first_page(s3, request):
    paths = [f"s3://music/many/{number % 7}/{number}.mp3" for number in range(1100)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda path: storage.write_bytes(path, b"x"), paths))
    proxy = request.getfixturevalue("proxy")
    proxy.fail("cut body", 1, lambda line: "continuation-token" in line)
    assert [file.path for file in list_audio([CorpusConfig(path="s3://music/many")])] == sorted(
        paths
    )
    assert proxy.faults == 1


def test_a_killed_data_actor(cluster, unbroken):
    with pretrain(cluster, STORE, run := "s3://music/actor") as job:
        kill(job.until(lambda: cluster.titled("(Feed)).submit"), "a busy feeder"))
        assert_ends_as(unbroken, job, run)


def test_a_killed_node(cluster, copy, unbroken, tmp_path):
    with pretrain(cluster, copy, run := tmp_path) as job:
        saved = job.until_checkpoint(run).progress().history
        cluster.kill_node_of(cluster.titled("RayTrainWorker")[0])
        cluster.add_node()
        assert_ends_as(unbroken, job, run, saved)
        assert "A worker failed" in job.stderr


def test_a_drained_node_is_no_failure(cluster, copy, unbroken, tmp_path):
    with pretrain(cluster, copy, run := tmp_path, "cluster.max_failures=0") as job:
        saved = job.until_checkpoint(run).progress().history
        (worker := cluster.titled("RayTrainWorker")[0]).suspend()  # or the run might end first
        cluster.drain_node_of(worker)
        time.sleep(2)
        cluster.kill_node_of(worker)
        cluster.add_node()
        assert_ends_as(unbroken, job, run, saved)
        assert "A node was drained" in job.stderr


def test_a_killed_driver_and_then_fewer_workers(cluster, copy, unbroken):
    with pretrain(cluster, copy, run := "s3://music/driver") as job:
        checkpoints = job.until_checkpoint(run)
        job.until(lambda: list(storage.walk(f"{run}/tensorboard")), "a copy of TensorBoard's log")
        job.process.kill()
        wait_for(lambda: not cluster.titled("RayTrainWorker"), "the workers to follow")
    saved = checkpoints.progress()
    assert saved.step < STEPS
    log = storage.read_bytes(f"{run}/ray.log")
    with pretrain(cluster, copy, run, "cluster.train_workers=1") as job:
        assert_ends_as(unbroken, job, run, saved.history)
    assert storage.read_json(f"{run}/metrics.json")["pretrain"]["workers"] == 1
    whole = storage.read_bytes(f"{run}/ray.log")
    assert whole.startswith(log) and len(whole) > len(log) > 0
    assert len(list(storage.walk(f"{run}/tensorboard"))) == 2


@pytest.mark.long
def test_every_later_stage_works_from_s3(cluster, store, labelled):
    upload(labelled, "s3://music/labelled")
    keys = {"store": store, "labelled": "s3://music/labelled", "out": "s3://music/all"}
    keys |= {"stages": ["pretrain", "sweep", "track"], "track": {"audio": keys["labelled"]}}
    keys |= {"sweep": {"protocol": "lr", "learning_rates": [1e-3]}}
    storage.write_text("s3://music/job.yaml", json.dumps(keys))
    with Running("run", "s3://music/job.yaml", *TINY, CLUSTER, env=cluster.env) as job:
        assert job.exit_code() == 0, job.stderr
    written = {e.path.removeprefix("s3://music/all/") for e in storage.walk("s3://music/all")}
    assert {"report.html", "ray.log", "model/model.safetensors"} <= written
    assert any(name.startswith("tensorboard/") for name in written)
    assert sum(name.startswith("tracks/") and "/." not in name for name in written) == 11
