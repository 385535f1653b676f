"""What the loop does for a GPU, done on the CPU so that its values can be checked."""

import itertools
import threading

import numpy as np
import pytest
import torch

from beatssl.errors import DataError, TrainingError
from beatssl.job import RunFolder
from beatssl.training import transfer
from beatssl.training.average import MovingAverage
from beatssl.training.checkpoint import Checkpoints
from tests.pretexts import PLACES, batches, new_loop
from tests.support import tiny_job
from tests.training.meta_device import pretend_gpu

OPTIMISERS = ["adamw", "muon"]


def state(loop):
    slots = loop.optimiser.state_dict()["state"]
    return {"weights": loop.objective.state_dict(), "optimiser": slots}


@pytest.mark.parametrize("optimiser", OPTIMISERS)
@pytest.mark.parametrize("precision", ["float32", "float16"])
def test_the_losses_are_those_of_the_cpu_path(optimiser, precision, monkeypatch):
    options = f"optimiser: {optimiser}, precision: {precision}, weight_decay: 0.1, accumulate: 2"
    job = tiny_job(f"pretrain={{{options}, steps: 4}}", "encoder.layers=1", **PLACES)
    plain = [record["loss"] for record in new_loop(job).run(batches(job), 2)]
    pretend_gpu(monkeypatch)
    queued = [record["loss"] for record in new_loop(job).run(batches(job), 2)]
    assert queued == pytest.approx(plain, rel=1e-4) and len(plain) == 2


@pytest.mark.parametrize("optimiser", OPTIMISERS)
@pytest.mark.parametrize("precision", ["float32", "float16"])
def test_bad_steps_change_nothing_and_the_first_is_named(optimiser, precision, monkeypatch):
    monkeypatch.setattr("beatssl.training.tally.MOST_SKIPPED", 1)
    pretend_gpu(monkeypatch)
    options = f"optimiser: {optimiser}, precision: {precision}, weight_decay: 0.1"
    job = tiny_job(f"pretrain={{{options}}}", "encoder.layers=1", **PLACES)
    given, sound, spoilt = list(itertools.islice(batches(job), 4)), new_loop(job), new_loop(job)
    spoilt.average = MovingAverage(spoilt.objective.model, 4)
    for batch in given[2:]:
        batch["features"][0, 0, 0] = np.nan
    next(sound.run(iter(given), 2))
    with pytest.raises(TrainingError, match="loss became nan at step 3;"):
        next(spoilt.run(iter(given), 4))
    assert spoilt.progress.step == 4 and not spoilt.progress.history
    torch.testing.assert_close(state(spoilt), state(sound), rtol=0, atol=0)
    assert all(weight.isfinite().all() for weight in spoilt.average.model.parameters())


def test_a_bad_gradient_under_a_finite_loss_is_named(monkeypatch):
    monkeypatch.setattr("beatssl.training.tally.MOST_SKIPPED", 0)
    pretend_gpu(monkeypatch)
    job, factors = tiny_job(**PLACES), iter([1, np.inf, 1])
    loop = new_loop(job)
    loop.objective.model.head.output.bias.register_hook(lambda grad: grad * next(factors))
    with pytest.raises(TrainingError, match="gradient became inf at step 2;"):
        next(loop.run(batches(job), 3))
    assert all(weight.isfinite().all() for weight in loop.objective.parameters())


def test_batches_are_fetched_ahead_in_order_and_none_is_lost(monkeypatch):
    pretend_gpu(monkeypatch)
    numbers, third = itertools.count(), threading.Event()

    def fetch():
        if (number := next(numbers)) == 2:
            third.set()
        return number

    coming = transfer.prefetched(fetch, 5, torch.device("cpu"))
    assert next(coming) == 0 and third.wait(30)
    assert list(coming) == [1, 2, 3, 4] and next(numbers) == 5


def test_an_error_in_the_data_reaches_the_caller(monkeypatch):
    pretend_gpu(monkeypatch)
    job = tiny_job(**PLACES)

    def failing():
        yield next(batches(job))
        raise DataError("store: damaged")

    with pytest.raises(DataError, match="store: damaged"):
        next(new_loop(job).run(failing(), 5))


@pytest.mark.slow
@pytest.mark.long
def test_the_real_compiler_gives_the_plain_loss():
    settings = [f"pretrain.compile={on}" for on in (True, False)]
    jobs = [tiny_job(setting, "encoder.layers=1", **PLACES) for setting in settings]
    batch = next(batches(jobs[0]))
    compiled, plain = ([loop.step(batch)["loss"] for _ in range(2)] for loop in map(new_loop, jobs))
    assert compiled == pytest.approx(plain, rel=1e-3)


def test_a_compiled_run_is_resumed_by_a_plain_one(monkeypatch, tmp_path):
    graphs, compile_ = [], torch.compile

    def backend(graph, inputs):  # the default one takes a minute, and a C++ compiler
        graphs.append(graph)
        return graph

    monkeypatch.setattr(torch, "compile", lambda network: compile_(network, backend=backend))
    jobs = [
        tiny_job(f"pretrain.compile={on}", "encoder.layers=1", audio="music", out=tmp_path)
        for on in (True, False)
    ]
    compiled, plain, resumed = map(new_loop, [*jobs, jobs[1]])
    batch = next(batches(jobs[0]))
    assert compiled.step(batch) == pytest.approx(plain.step(batch))
    assert len(graphs) == 1
    Checkpoints(RunFolder.start(jobs[0]).path("checkpoints")).save(compiled, best=False)
    Checkpoints(RunFolder.start(jobs[1]).path("checkpoints")).resume(resumed)
    torch.testing.assert_close(state(resumed), state(plain))

    torch.compiler.reset()
    monkeypatch.setattr(
        torch, "compile", lambda network: compile_(network, backend=lambda *_: 1 / 0)
    )
    with pytest.raises(TrainingError, match="division by zero.*set compile to false"):
        new_loop(jobs[0]).step(batch)
