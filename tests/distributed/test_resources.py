import pytest

from beatssl.distributed.pretrain import buffer_bytes
from beatssl.distributed.resources import (
    Capacity,
    check_job,
    embedded_cpus,
    plan_data_stage,
    plan_decoders,
    plan_prepare,
    plan_sweep,
    plan_training,
)
from beatssl.errors import ConfigError
from beatssl.separation.hpss import Hpss
from tests.support import tiny_job


def job(*settings):
    places = {"audio": "a", "store": "s", "labelled": "l", "out": "o"}
    return tiny_job("sweep.protocol=lr", *settings, **places)


def cluster(cpus, gpus=0, nodes=1):
    return Capacity(cpus, gpus, cpus, (cpus // nodes,) * nodes, embedded=False)


@pytest.mark.parametrize(
    ("setting", "capacity", "message"),
    [
        ("cluster.train_workers=2", cluster(2), "pretraining needs 3 CPUs"),
        ("cluster.use_gpu=true", cluster(8), "and 1 GPUs"),
        ("cluster.train_workers=4", cluster(32, 2), "and 4 GPUs"),
        ("cluster.cpus_per_worker=6", cluster(16, nodes=4), "do not fit on nodes of"),
        ("cluster.prepare_actors=9", cluster(8), "prepare needs 9 CPUs"),
        ("cluster.concurrent_trials=4", cluster(4), "the sweep needs 5 CPUs"),
        ("cluster.train_workers=5", cluster(8), "batch_size 4 is less than the 5 workers"),
    ],
)
def test_a_plan_that_can_never_fit_is_refused(setting, capacity, message):
    with pytest.raises(ConfigError, match=message):
        check_job(job(setting), capacity)


def test_each_gpu_gets_a_worker():
    plan = plan_training(job(), cluster(48, 4))
    assert (plan.workers, plan.use_gpu, plan.pools.actors) == (4, True, 12)


@pytest.mark.parametrize("cores", [1, 2, 3, 16])
@pytest.mark.parametrize("workers", ["null", 2, 4])
def test_an_embedded_cluster_fits_any_plan(monkeypatch, cores, workers):
    monkeypatch.setattr("beatssl.distributed.resources.usable_cores", lambda: cores)
    planned = job(f"cluster.train_workers={workers}")
    capacity = Capacity(embedded_cpus(planned.cluster), 0, cores, None, embedded=True)
    check_job(planned, capacity)
    plan = plan_training(planned, capacity)
    assert plan.workers * plan.cpus_per_worker + plan.pools.cpus <= capacity.cpus


def test_separators_get_their_own_pool_and_gpu_share():
    config = job("cluster.gpus_per_separator=0.5").cluster
    pools = plan_prepare(config, cluster(16, 2), Hpss())
    assert (pools.actors, pools.separators, pools.gpus) == (4, 4, 2)
    with pytest.raises(ConfigError, match="and 0.5 GPUs"):
        plan_prepare(config, cluster(16), Hpss())


def test_trials_share_gpus():
    plan = plan_sweep(job("cluster.gpus_per_trial=0.25").cluster, cluster(32, 2))
    assert (plan.trials, plan.gpus_per_trial) == (8, 0.25)


def test_default_workers_fit_on_the_nodes_there_are():
    assert plan_training(job("cluster.train_workers=3"), cluster(16, nodes=2)).cpus_per_worker == 4


def test_wide_separators_leave_a_cpu_to_list_files():
    pools = plan_prepare(job("cluster.cpus_per_separator=2").cluster, cluster(8), Hpss())
    assert pools.actors + 2 * pools.separators < 8


@pytest.mark.parametrize(
    ("setting", "plan", "decoders"),
    [("null", (8, 0.5), 36), (4, (4, 1), 40), (24, (24, 0.1666), 0)],
)
def test_a_few_labellers_share_each_gpu_and_cpus_decode(setting, plan, decoders):
    planned = job(f"cluster.label_actors={setting}")
    assert plan_data_stage(planned, cluster(48, 4), runs_network=True) == plan
    assert plan_decoders(planned, cluster(48, 4), *plan) == decoders


@pytest.mark.parametrize(("feeders", "store", "room"), [(2, 20, 1), (32, 20, 6), (32, 4, 2)])
def test_the_buffer_of_batches_grows_with_the_feeders(feeders, store, room):
    plan = plan_training(job(f"cluster.feed_actors={feeders}"), cluster(48, 4))
    assert buffer_bytes(plan, store * 2**30) == room * 2**30
