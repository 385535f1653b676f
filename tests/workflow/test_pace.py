"""How a dry run times training steps and feeding."""

import threading
from types import SimpleNamespace

import numpy as np
import pytest

from beatssl.workflow.estimating.corpus import time_feeding
from beatssl.workflow.estimating.steps import _pace
from tests.pretexts import PLACES
from tests.support import tiny_job


@pytest.mark.parametrize(
    ("an_example", "size", "calls"), [(0.001, 24, 7), (0.2, 8, 5), (4, 2, 2), (60, 2, 1)]
)
def test_a_slow_network_is_timed_on_few_and_small_batches(monkeypatch, an_example, size, calls):
    monkeypatch.setattr("beatssl.training.loop.default_device", lambda: "cpu")
    made = []

    def step(size, steps):
        made.append(size)
        return size * an_example

    pace = _pace(step, 24, "a CPU")
    assert (max(made), len(made)) == (size, calls)
    assert pace.each == pytest.approx(an_example)


def test_a_slow_first_step_on_a_gpu_is_discarded(monkeypatch):
    monkeypatch.setattr("beatssl.training.loop.default_device", lambda: "cuda")
    times = iter([40.0])
    assert _pace(lambda size, steps: next(times, 0.05), 24, "a GPU").each == 0.05 / 24


def test_a_remote_store_is_timed_with_as_many_readers_as_feeders_have():
    together, job = threading.Barrier(32, timeout=30), tiny_job(**PLACES)
    method = SimpleNamespace(example=lambda arrays, features, rng: arrays)

    class Remote(list):
        is_remote = True

        def __getitem__(self, number):
            together.wait()  # which breaks unless 32 segments are read at once
            return {"number": np.array(number)}

        def sample(self, count, seed):
            return []

    assert time_feeding(job.model_copy(update={"method": method}), Remote(range(50)))[0] > 0
