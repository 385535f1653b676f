"""Pretraining on Ray Train, for any method."""

import signal
import threading
import uuid
from collections.abc import Iterator
from typing import Any

import ray
import ray.train
import torch
from ray.data import ExecutionOptions, ExecutionResources
from ray.train.torch import TorchTrainer, get_device

from beatssl import progress, storage
from beatssl.distributed.feeds import Feed
from beatssl.distributed.mailbox import open_mailbox
from beatssl.distributed.operators import unpack
from beatssl.distributed.resources import TrainingPlan
from beatssl.errors import BeatsslError, TrainingError
from beatssl.job import Job, RunFolder
from beatssl.models.model import RhythmModel
from beatssl.models.saved import load_model
from beatssl.pipeline.batches import Arrays, Deal
from beatssl.training.checkpoint import Checkpoints
from beatssl.training.loop import Batch, Progress, Record
from beatssl.training.pretrain import Pretraining, validation_batches

_BUFFER_BYTES_A_WORKER = 256 * 2**20  # of batches made ahead


def _endless(shard: Any) -> Iterator[Batch]:
    while True:
        yield from unpack(shard)


def _worker(config: dict[str, Any]) -> None:
    context = ray.train.get_context()
    rank, mailbox = context.get_world_rank(), config["mailbox"]
    torch.set_num_threads(config["threads"])

    def on_record(record: Record) -> None:
        if rank == 0:
            mailbox.send(record)

    try:
        batches = _endless(ray.train.get_dataset_shard("train"))
        ray.get(config["pretraining"]).run(
            batches, get_device(), rank, context.get_world_size(), on_record
        )
    except BeatsslError as error:
        mailbox.send(error)
        raise


def _initial_model(job: Job, sample: list[Arrays]) -> RhythmModel:
    torch.manual_seed(job.seed)
    spec = job.model_spec(head=job.method.trains_head())
    if job.start:
        return load_model(job.start).respecified(spec)
    model = RhythmModel(spec)
    model.encoder.standardise.fit(arrays["features"] for arrays in sample)
    return model


def _fit(config: dict[str, Any], dataset: Any, plan: TrainingPlan, scratch: str) -> None:
    # In order and without regard to locality, equal blocks go to the workers in turn.
    limits = ExecutionResources.for_limits(
        object_store_memory=_BUFFER_BYTES_A_WORKER * plan.workers
    )
    options = ExecutionOptions(resource_limits=limits, preserve_order=True)
    trainer = TorchTrainer(
        _worker,
        train_loop_config=config,
        datasets={"train": dataset},
        dataset_config=ray.train.DataConfig(execution_options=options, enable_shard_locality=False),
        scaling_config=ray.train.ScalingConfig(
            num_workers=plan.workers,
            use_gpu=plan.use_gpu,
            resources_per_worker={
                "CPU": plan.cpus_per_worker,
                **({"GPU": 1} if plan.use_gpu else {}),
            },
        ),
        run_config=ray.train.RunConfig(
            name=f"pretrain-{uuid.uuid4().hex[:8]}", storage_path=scratch
        ),
    )
    interrupt = signal.getsignal(signal.SIGINT)
    try:
        trainer.fit()
    except SystemExit:  # Ray Train answers Ctrl-C by exiting with success
        raise KeyboardInterrupt from None
    finally:
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, interrupt)


class _Watcher:
    """Turns the workers' and data actors' messages into progress."""

    def __init__(self, feed: Feed, advance: progress.Advance) -> None:
        self.feed, self.advance = feed, advance
        self.error: BeatsslError | None = None
        self.validation = ""

    def __call__(self, message: Any) -> None:
        if isinstance(message, BeatsslError):
            self.error = message
        elif isinstance(message, list):
            for work in message:
                self.feed.count(work)
        else:
            if "val_loss" in message:
                self.validation = f", validation {message['val_loss']:.3f}"
            self.advance(message["step"], f"loss {message['loss']:.3f}{self.validation}")


def _train(
    job: Job, run: RunFolder, feed: Feed, plan: TrainingPlan, deal: Deal, task: Pretraining
) -> None:
    """Train to the end. After a failure, start again from the checkpoint's place in the data."""
    state, failures = task.checkpoints.progress(), 0
    config = {"pretraining": ray.put(task), "threads": plan.cpus_per_worker}
    title = f"Pretraining on {plan.workers} {'GPU' if plan.use_gpu else 'CPU'} worker(s)"
    with progress.bar(title, job.pretrain.steps) as advance:
        while not state.finished:
            watcher, first = _Watcher(feed, advance), state.step
            try:
                with open_mailbox(watcher) as mailbox:
                    dataset = feed.batches(
                        deal, range(first, job.pretrain.steps), plan.feeders, mailbox
                    )
                    _fit(config | {"mailbox": mailbox}, dataset, plan, run.path("ray"))
                return
            except ray.train.TrainingFailedError as error:
                print(error)  # into Ray's log
                if watcher.error:
                    raise watcher.error from error
                state = task.checkpoints.progress()
                failures = 1 if state.step > first else failures + 1
                cause = str(error).strip().splitlines()[-1]
                if failures > job.cluster.max_failures:
                    raise TrainingError(f"pretraining failed: {cause} (see {run.log})") from error
                progress.say(f"A worker failed ({cause}); going on from step {state.step}")


def pretrain(
    job: Job, run: RunFolder, feed: Feed, plan: TrainingPlan
) -> tuple[RhythmModel, Progress]:
    """The model at its best validation loss."""
    sample, held_out = feed.survey(plan.feeders)
    if not held_out:
        progress.say("No track fell into the validation share; the last step's model is kept.")
    deal = Deal(job.method, job.features.fps, job.pretrain.batch_size, plan.workers, job.seed)
    model = _initial_model(job, sample)
    checkpoints = Checkpoints(run.path("checkpoints", "pretrain"))
    validation = validation_batches(held_out, deal)
    task = Pretraining(model, job.method, job.pretrain, validation, checkpoints, job.seed)
    _train(job, run, feed, plan, deal, task)
    storage.remove(run.path("ray"))
    model.load_state_dict(checkpoints.best_model_weights())
    model.heard |= feed.heard()
    model.recipe = job.recipe
    return model.eval(), checkpoints.progress()
