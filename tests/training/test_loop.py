import itertools

import numpy as np
import pytest
import torch
from torch import distributed, multiprocessing

from beatssl.errors import TrainingError
from beatssl.job import make_job
from beatssl.methods.plp.mining import mine, segment_arrays
from beatssl.models.model import RhythmModel
from beatssl.pipeline.batches import Deal
from beatssl.training.checkpoint import Checkpoints
from beatssl.training.loop import Loop
from tests.support import clicks, tiny_job

PLACES = {"audio": "music", "out": "run"}
TINY_TRANSFORMER = "encoder={name: transformer, layers: 1, width: 16, position_kernel: 8}"


def segments(job):
    # Unequal tempi give unequal numbers of anchors, which a mean for each worker would get wrong.
    seconds = job.method.segment_seconds
    songs = [clicks(seconds, interval, seed=1) for interval in (0.22, 0.3, 0.41, 0.5)]
    return [segment_arrays(*mine(song, job.features), job.features.fps) for song in songs]


def new_loop(job):
    torch.manual_seed(0)
    model = RhythmModel(job.model_spec(head=job.method.trains_head()))
    model.encoder.standardise.fit(segment["features"] for segment in segments(job))
    return Loop(job.method.objective(model), job.pretrain, torch.device("cpu"))


def batches(job, first=0, rank=0, workers=1):
    deal, held = (
        Deal(job.method, job.features.fps, job.pretrain.batch_size, workers, 0),
        segments(job),
    )
    return (deal.share(held, step, rank) for step in itertools.count(first))


def gradient(job, rank=0, workers=1):
    loop = new_loop(job)
    loop.step(next(batches(job, 0, rank, workers)))
    return torch.cat([parameter.grad.flatten() for parameter in loop.objective.parameters()])


def save_gradients(rank, jobs, folder):
    distributed.init_process_group("gloo", f"file://{folder}/group", rank=rank, world_size=2)
    torch.save([gradient(job, rank, 2) for job in jobs], folder / f"{rank}.pt")
    distributed.destroy_process_group()


def test_two_workers_give_the_gradient_of_one(tmp_path):
    jobs = [tiny_job(f"pretrain={{batch_size: {n}, clip_norm: 1e9}}", **PLACES) for n in (4, 3)]
    multiprocessing.spawn(save_gradients, (jobs, tmp_path), nprocs=2)
    for rank in range(2):
        for job, shared in zip(jobs, torch.load(tmp_path / f"{rank}.pt"), strict=True):
            alone = gradient(job)
            assert alone.norm() > 0.01
            assert (shared - alone).norm() < 1e-4 * alone.norm()


def test_plp_paper_has_its_published_size_and_takes_a_step():
    job = make_job({"recipe": "plp-paper", **PLACES}, ["pretrain.batch_size=1"])
    loop = new_loop(job)
    before = [parameter.detach().clone() for parameter in loop.objective.parameters()]
    assert sum(parameter.numel() for parameter in before) == pytest.approx(19.1e6, rel=0.01)
    loop.step(next(batches(job)))
    after = loop.objective.parameters()
    assert all(not torch.equal(old, new) for old, new in zip(before, after, strict=True))


def test_the_papers_schedule():
    config = make_job({"recipe": "plp-paper", **PLACES}).pretrain
    rates = [config.learning_rate * config.rate_factor(s) for s in (0, 16000, 32000, 282000)]
    assert rates == pytest.approx([1e-4, 3e-4, 5e-4, 1e-4])


@pytest.mark.parametrize("precision", ["float32", "bfloat16", "float16"])
def test_the_loss_falls_at_each_precision(precision):
    job = tiny_job(f"pretrain.precision={precision}", TINY_TRANSFORMER, **PLACES)
    loop, seen = new_loop(job), []
    loop.objective.model.encoder.project.register_forward_hook(
        lambda _, __, y: seen.append(y.dtype)
    )
    first, last = loop.run(batches(job), 10)
    assert last["loss"] < first["loss"]
    assert set(seen) == {getattr(torch, precision)}


def test_a_resumed_run_ends_with_the_weights_of_an_unbroken_one(tmp_path):
    job = tiny_job(TINY_TRANSFORMER, **PLACES)  # it has dropout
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
