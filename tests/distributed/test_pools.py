"""Pools and tasks on a cluster whose nodes have no labels: windows, waits and failures."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

from beatssl.errors import ClusterError
from tests.distributed import drivers

pytestmark = [pytest.mark.ray, pytest.mark.slow]


@pytest.fixture(scope="module")
def on_driver(tmp_path_factory):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:

        def call(function, *arguments, **options):
            return process.submit(function, *arguments, **options).result()

        call(drivers.start, str(tmp_path_factory.mktemp("pools") / "ray.log"))
        yield call
        call(drivers.stop)


@pytest.mark.parametrize(("steps", "workers"), [(range(40), 2), (range(17, 40), 3)])
def test_each_worker_gets_its_own_batches_across_windows(on_driver, steps, workers):
    builder, segments = drivers.builder(workers), drivers.Numbered()
    expected = [[builder.share(segments, step, rank) for step in steps] for rank in range(workers)]
    np.testing.assert_equal(on_driver(drivers.fed, steps, workers), expected)


def test_feeders_start_before_the_first_step_and_end_with_the_attempt(on_driver, tmp_path):
    assert on_driver(drivers.feeder_of_a_shard, str(tmp_path / "mark")) == (True, [0, 1, 2], True)


def test_a_divided_stage_decodes_in_a_second_pool(on_driver):
    assert on_driver(drivers.decoded_elsewhere, [3, 5, 8]) == [3, 5, 8]


def test_tasks_and_pools_write_nothing_once_the_drivers_claim_is_gone(on_driver, tmp_path):
    errors = on_driver(drivers.writes_past_a_lost_claim, str(tmp_path))
    assert ["claim is gone" in error for error in errors] == [True, True]
    assert not list(tmp_path.iterdir())


def test_a_pools_actors_collect_garbage_less_often(on_driver):
    driver, worker = on_driver(drivers.garbage_thresholds)
    assert worker > driver


def test_only_the_workers_of_a_trainer_import_torch(on_driver, tmp_path):
    ((total, has_torch),) = on_driver(drivers.two_workers, str(tmp_path))
    assert total == 3
    assert has_torch["RayTrainWorker"] and not has_torch["TrainController"]
    assert "DatasetManager" not in has_torch


def test_at_most_two_windows_are_made_ahead(on_driver):
    taken, ahead = on_driver(drivers.numbers_made_for_a_slow_pool, 2000, 8)
    assert len(set(taken)) == 32 and 0 < ahead <= 16


def test_actors_that_fail_to_start_are_replaced(on_driver, tmp_path):
    for name in "ab":
        (tmp_path / name).touch()
    assert on_driver(drivers.after_failed_starts, str(tmp_path)) == [0, 1, 2]
    assert not list(tmp_path.iterdir())


def test_a_pool_outwaits_rays_timeout(on_driver):
    assert on_driver(drivers.after_a_wait_for_cpus, 1) == [0, 1, 2]


@pytest.mark.parametrize(
    ("job", "cause"),
    [
        (drivers.with_a_step_that_raises, "ZeroDivisionError: division by zero"),
        (drivers.with_a_step_that_kills_its_actor, "RuntimeError: a data actor has died 1 times"),
    ],
)
def test_a_failure_ends_in_one_line(on_driver, job, cause):
    with pytest.raises(ClusterError) as caught:
        on_driver(job)
    assert str(caught.value) == f"the job failed on Ray ({cause}); see ray.log"


def test_trained_networks_run_on_workers_and_show_progress(on_driver, labelled, tmp_path):
    def results(name, **options):
        return on_driver(drivers.network_results, str(labelled), str(tmp_path / name), **options)

    here, _ = results("here", on_workers=False)
    there, lines = results("there", on_workers=True)
    assert here.keys() == there.keys() >= {"f1", "delays", "untrained"}
    for name, value in here.items():
        if isinstance(value, dict):
            assert there[name] == pytest.approx(value, abs=1e-3, nan_ok=True)
        elif isinstance(value, str):
            assert there[name] == value
        else:
            np.testing.assert_allclose(there[name], value, atol=1e-3)
    for end in ["Calibrating: 3/3", "Measuring the branches: 6/6", "Scoring the test tracks: 2/2"]:
        assert any(line.startswith(end) for line in lines), lines


def test_a_mailbox_delivers_on_after_an_error_and_then_raises_it(on_driver):
    assert on_driver(drivers.mail_past_errors) == ([1, 3], "message 0")


def test_an_error_in_the_driver_does_not_wait_for_the_workers_to_finish(on_driver):
    assert on_driver(drivers.work_on_while_mail_fails) == ("division by zero", False)
