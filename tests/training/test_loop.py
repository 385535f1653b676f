import numpy as np
import pytest
import torch
from torch import distributed, multiprocessing

from beatssl.errors import ConfigError, TrainingError
from beatssl.job import make_job, vary
from beatssl.training.average import MovingAverage
from beatssl.training.checkpoint import Checkpoints
from beatssl.training.loop import autocast
from tests.pretexts import PLACES, batches, new_loop
from tests.support import tiny_job

TINY_TRANSFORMER = "encoder={name: transformer, layers: 1, width: 16, position_kernel: 8}"


def gradient(job, rank=0, workers=1):
    loop = new_loop(job)
    loop.objective.equal_shares = job.pretrain.batch_size % workers == 0
    loop.step(next(batches(job, 0, rank, workers)))
    return torch.cat([parameter.grad.flatten() for parameter in loop.objective.parameters()])


def save_gradients(rank, jobs, folder):
    distributed.init_process_group("gloo", f"file://{folder}/group", rank=rank, world_size=2)
    torch.save([gradient(job, rank, 2) for job in jobs], folder / f"{rank}.pt")
    distributed.destroy_process_group()


def test_two_workers_give_the_gradient_of_one(tmp_path):
    # Three examples share out unevenly, and stem-match's negatives cross between the workers.
    recipes = ("plp-small", "sync-pred-small", "stem-match-small", "tempo-small")
    settings = [[f"pretrain={{batch_size: {size}, clip_norm: 1e9}}"] for size in (4, 3)]
    jobs = [make_job({"recipe": r, **PLACES}, setting) for r in recipes for setting in settings]
    # One worker takes two passes, and the other has examples for only one.
    split = vary(jobs[1], {"pretrain.accumulate": 2})
    multiprocessing.spawn(save_gradients, ([*jobs, split], tmp_path), nprocs=2)
    ranks = [torch.load(tmp_path / f"{rank}.pt") for rank in range(2)]
    for job, *shared in zip([*jobs, jobs[1]], *ranks, strict=True):
        alone = gradient(job)
        assert alone.norm() > 1e-4, job.recipe
        assert all((ours - alone).norm() < 1e-3 * alone.norm() for ours in shared), job.recipe


@pytest.mark.parametrize(
    ("recipe", "parameters", "shorter"),
    [
        ("plp-paper", 19.1e6, []),
        ("sync-pred-paper", 2 * 13.4e6, ["method={segment_seconds: 2, crop_seconds: 1, lags: 2}"]),
        # Table 3 of the thesis, added up; it states no total.
        ("stem-match-paper", 4_003_329, ["method.crop_seconds=1", "pretrain.batch_size=2"]),
        # "33k" is all that the paper says; its layers add up to this.
        ("tempo-paper", 31_810, ["method={segment_seconds: 4, crop_seconds: 3}"]),
    ],
)
def test_a_paper_network_has_its_published_size_and_takes_a_step(recipe, parameters, shorter):
    settings = ["separator=hpss", "pretrain={batch_size: 1, learning_rate: 1e-3}", *shorter]
    job = make_job({"recipe": recipe, **PLACES}, settings)
    loop = new_loop(job)
    model = loop.objective.model
    before = [parameter.detach().clone() for parameter in model.parameters()]
    assert sum(parameter.numel() for parameter in before) == pytest.approx(parameters, rel=0.01)
    loop.step(next(batches(job)))
    assert all(not torch.equal(*pair) for pair in zip(before, model.parameters(), strict=True))


def test_the_papers_schedule():
    config = make_job({"recipe": "plp-paper", **PLACES}).pretrain
    rates = [config.learning_rate * config.rate_factor(s) for s in (0, 16000, 32000, 282000)]
    assert rates == pytest.approx([1e-4, 3e-4, 5e-4, 1e-4])


@pytest.mark.parametrize("precision", ["float32", "bfloat16", "float16"])
def test_the_loss_falls_at_each_precision(precision):
    job = tiny_job(f"pretrain.precision={precision}", TINY_TRANSFORMER, **PLACES)
    loop, seen = new_loop(job), []
    loop.objective.model.encoder.branches[0].project.register_forward_hook(
        lambda _, __, y: seen.append(y.dtype)
    )
    first, last = loop.run(batches(job), 10)
    assert last["loss"] < first["loss"]
    assert set(seen) == {getattr(torch, precision)}


@pytest.mark.parametrize("optimiser", ["adamw", "muon"])
def test_a_resumed_run_ends_with_the_weights_of_an_unbroken_one(optimiser, tmp_path):
    job = tiny_job(TINY_TRANSFORMER, f"pretrain.optimiser={optimiser}", **PLACES)  # with dropout
    checkpoints = Checkpoints(str(tmp_path))
    unbroken = new_loop(job)
    for record in unbroken.run(batches(job), 10):
        if record["step"] == 10:
            checkpoints.save(unbroken, best=False)
    resumed = new_loop(job)
    checkpoints.resume(resumed)
    assert [record["step"] for record in resumed.run(batches(job, first=10), 10)] == [20]
    torch.testing.assert_close(
        resumed.objective.state_dict(), unbroken.objective.state_dict(), rtol=0, atol=0
    )


def test_best_outlives_latest(tmp_path):
    job, checkpoints = tiny_job(**PLACES), Checkpoints(str(tmp_path))
    loop = new_loop(job)
    best = {name: value.clone() for name, value in loop.objective.model.state_dict().items()}
    checkpoints.save(loop, best=loop.is_new_best(0.9))
    loop.step(next(batches(job)))
    checkpoints.save(loop, best=loop.is_new_best(0.5))
    torch.testing.assert_close(checkpoints.best_model_weights(), best)
    assert checkpoints.progress().step == 1


def test_patience_ends_training():
    loop = new_loop(tiny_job("pretrain.patience=2", **PLACES))
    finished = []
    for score in (0.5, 0.4, 0.6, 0.6, 0.1):
        loop.is_new_best(score)
        finished.append(loop.progress.finished)
    assert finished == [False, False, False, False, True]


def test_a_nan_loss_stops_training_before_it_reaches_the_weights():
    job = tiny_job(**PLACES)
    loop, batch = new_loop(job), next(batches(job))
    batch["features"][0, 0, 0] = np.nan
    with pytest.raises(TrainingError, match="loss became nan at step 1"):
        loop.step(batch)
    assert all(parameter.isfinite().all() for parameter in loop.objective.parameters())


@pytest.mark.parametrize("passes", [2, 3, 9])
def test_a_batch_taken_in_several_passes_gives_the_same_gradient(passes):
    whole = tiny_job("pretrain.clip_norm=1e9", **PLACES)
    split, sizes = vary(whole, {"pretrain.accumulate": passes}), []
    assert (gradient(split) - gradient(whole)).norm() < 1e-3 * gradient(whole).norm()
    loop, batch = new_loop(split), next(batches(whole))
    loop.objective.register_forward_pre_hook(lambda _, x: sizes.append(len(x[0]["features"])))
    assert loop.validate([batch]) == pytest.approx(new_loop(whole).validate([batch]), rel=1e-4)
    assert sum(sizes) == 4 and len(sizes) == min(passes, 4)


def test_a_loss_that_compares_examples_refuses_to_be_split():
    with pytest.raises(ConfigError, match="stem-match finds its negatives in the batch"):
        make_job({"recipe": "stem-match-small", **PLACES}, ["pretrain.accumulate=2"])


def test_the_moving_average_forgets_at_its_rate():
    model = new_loop(tiny_job(**PLACES)).objective.model
    average, bias = MovingAverage(model, 4), model.head.output.bias
    before = bias.item()
    bias.data += 1
    for step in (100, 101):
        average.follow(model, step)
    assert average.model.head.output.bias.item() == pytest.approx(before + 1 - 0.75**2)


@pytest.mark.parametrize(("native", "dtype"), [(True, torch.bfloat16), (False, torch.float32)])
def test_the_fastest_precision_follows_the_processor(native, dtype, monkeypatch):
    monkeypatch.setattr("beatssl.training.loop.has_bfloat16", lambda: native)
    with autocast("fastest", torch.device("cpu")):
        assert (torch.ones(2, 2) @ torch.ones(2, 2)).dtype == dtype
