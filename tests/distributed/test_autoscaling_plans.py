"""Plans for a cluster of which only the head, with no CPUs, is up."""

import json

import pytest

from beatssl.distributed.nodes import declared_nodes
from beatssl.distributed.resources import (
    Capacity,
    check_job,
    plan_inference,
    plan_prepare,
    plan_sweep,
    plan_training,
)
from beatssl.errors import ConfigError
from beatssl.separation.hpss import Hpss
from tests.support import tiny_job

HEAD_ALONE = Capacity(0, 0, 0, (0,), embedded=False)
NODES = "cluster.nodes=[{cpus: 16, count: 3}, {cpus: 8, gpus: 2, count: 2}]"
LAUNCHER = {
    "head_node_type": "head",
    "max_workers": 3,
    "available_node_types": {
        "head": {"resources": {"CPU": 0}},
        "cpu": {"resources": {"CPU": 16}},
        "gpu": {"resources": {"CPU": 8, "GPU": 2}, "max_workers": 1},
    },
}


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    return tmp_path


def job(*settings):
    return tiny_job("sweep.protocol=lr", *settings, audio="a", store="s", labelled="l", out="o")


def test_preparing_takes_every_cpu_node_and_no_gpu_node():
    config = job(NODES).cluster
    assert plan_prepare(config, HEAD_ALONE, None).actors == 48
    assert plan_prepare(config, HEAD_ALONE, Hpss()).cpus == 48


def test_with_only_gpu_nodes_their_cpus_prepare():
    config = job("cluster.nodes=[{cpus: 8, gpus: 2}]").cluster
    assert plan_prepare(config, HEAD_ALONE, None).actors == 8


def test_training_and_sweeps_count_on_gpus_that_are_not_up_yet():
    check_job(job(NODES), HEAD_ALONE)
    plan = plan_training(job(NODES), HEAD_ALONE)
    assert (plan.workers, plan.use_gpu, plan.pools.actors) == (4, True, 12)
    assert plan_sweep(job(NODES, "cluster.gpus_per_trial=0.5").cluster, HEAD_ALONE).trials == 8


@pytest.mark.parametrize(
    ("settings", "preparing", "feeding"),
    [
        ([NODES], "gpu", "cpu"),
        ([NODES, "cluster.use_gpu=false"], "gpu", "gpu"),
        ([NODES, "cluster={prepare_actors: 49, feed_actors: 13}"], None, None),
        ([NODES, "cluster={train_workers: 2, feed_actors: 5}"], "gpu", "cpu"),
        # One feeder more would fill the first GPU node, and Ray Data would ask for the second.
        ([NODES, "cluster={train_workers: 2, feed_actors: 6}"], "gpu", None),
        (["cluster.nodes=[{cpus: 8, gpus: 2}]"], None, None),
        (["cluster.nodes=[{cpus: 8}]"], None, None),
    ],
)
def test_a_pool_avoids_the_nodes_that_it_can_do_without(settings, preparing, feeding):
    assert plan_prepare(job(*settings).cluster, HEAD_ALONE, None).avoid == preparing
    assert plan_training(job(*settings), HEAD_ALONE).pools.avoid == feeding


def test_tasks_and_cpu_workers_start_no_gpu_node():
    assert HEAD_ALONE.avoided_by_tasks(job(NODES).cluster) == "gpu"
    assert HEAD_ALONE.avoided_by_tasks(job("cluster.nodes=[{cpus: 8, gpus: 2}]").cluster) is None
    assert plan_training(job(NODES, "cluster.use_gpu=false"), HEAD_ALONE).avoid == "gpu"
    assert plan_training(job(NODES), HEAD_ALONE).avoid is None


def test_separators_too_wide_for_the_cpu_nodes_may_use_a_gpu_node():
    nodes = "cluster.nodes=[{cpus: 4, count: 8}, {cpus: 8, gpus: 1}]"
    for cpus, avoided in [(4, "gpu"), (5, None)]:
        config = job(nodes, f"cluster={{separation_actors: 1, cpus_per_separator: {cpus}}}").cluster
        assert plan_prepare(config, HEAD_ALONE, Hpss()).avoid == avoided


@pytest.mark.parametrize(
    ("settings", "task"),
    [
        ([NODES], (4, 1)),
        ([NODES, "cluster.use_gpu=false"], (4, 0)),
        (["cluster.nodes=[{cpus: 64}]"], (8, 0)),
        (["cluster.nodes=[{cpus: 2}, {cpus: 6}]", "cluster.use_gpu=true"], (1, 0)),
    ],
)
def test_a_trained_network_gets_a_gpu_if_there_is_one(settings, task):
    assert plan_inference(job(*settings).cluster, HEAD_ALONE) == task


def test_no_more_trials_share_a_gpu_node_than_it_has_cpus():
    assert plan_sweep(job(NODES, "cluster.gpus_per_trial=0.1").cluster, HEAD_ALONE).trials == 16


def test_a_sweep_on_cpus_starts_no_gpu_node():
    plan = plan_sweep(job(NODES, "cluster.use_gpu=false").cluster, HEAD_ALONE)
    assert plan.trials + plan.evaluators == 48


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ([], "at most 0 and 0.*cluster.nodes"),
        ([NODES, "cluster.prepare_actors=65"], "at most 64 and 4"),
        ([NODES, "cluster.cpus_per_worker=5"], "4 workers of 5 CPUs.*nodes of 8 CPUs"),
        ([NODES, "cluster.cpus_per_separator=20"], "1 separators of 20 CPUs.*nodes of 8, 16 CPUs"),
    ],
)
def test_what_no_autoscaler_could_provide_is_refused(settings, message):
    with pytest.raises(ConfigError, match=message):
        check_job(job(*settings), HEAD_ALONE, Hpss())


def test_the_head_of_ray_up_knows_its_cluster(home):
    (home / "ray_bootstrap_config.yaml").write_text(json.dumps(LAUNCHER))
    assert sorted(declared_nodes(job().cluster)) == [(0, 0), (8, 2), (16, 0), (16, 0)]
    assert plan_prepare(job().cluster, HEAD_ALONE, None).actors == 32


def test_an_embedded_cluster_does_not_grow():
    laptop = Capacity(6, 0, 2, None, embedded=True)
    assert plan_prepare(job(NODES).cluster, laptop, None).actors == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("out: runs/a", "not a file for `ray up`"),
        ("available_node_types: {a: {resources: {}}}", "a.resources.CPU: Field required"),
        ("a: [", "line 1"),
    ],
)
def test_a_wrong_cluster_file_is_named(home, text, message):
    (home / "mine.yaml").write_text(text)
    with pytest.raises(ConfigError, match=f"mine.yaml.*{message}"):
        declared_nodes(job(f"cluster.nodes={home}/mine.yaml").cluster)


@pytest.mark.parametrize(("use_gpu", "avoid"), [("true", "cpu"), ("false", "gpu")])
def test_evaluators_keep_off_the_nodes_that_the_trials_do_not_need(use_gpu, avoid):
    assert plan_sweep(job(NODES, f"cluster.use_gpu={use_gpu}").cluster, HEAD_ALONE).avoid == avoid
