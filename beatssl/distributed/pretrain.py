"""Pretraining on Ray Train, for any method."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import ray
import ray.train
import torch
from ray.train.torch import get_device

from beatssl.common import progress, storage
from beatssl.common.monitor import Monitor
from beatssl.distributed.feeds import BLOCK_BYTES, Feed
from beatssl.distributed.mailbox import open_mailbox
from beatssl.distributed.resources import TrainingPlan
from beatssl.distributed.shards import dealt, endless
from beatssl.distributed.shared import SharedItems
from beatssl.distributed.trainer import fit
from beatssl.distributed.workers import SetUp
from beatssl.errors import BeatsslError, OutageError, TrainingError
from beatssl.evaluation.scoring import probe_summary
from beatssl.job import Job, RunFolder
from beatssl.models.model import RhythmModel
from beatssl.pipeline.batches import Arrays, BatchBuilder
from beatssl.pretraining.plan import Finish, finished_model, plan_pretraining
from beatssl.pretraining.worker import Pretraining
from beatssl.training.checkpoint import Checkpoints
from beatssl.training.loop import Progress, Record

_BUFFER_BYTES_A_WORKER = 256 * 2**20  # of batches made ahead
# Ray Data charges each running task a block, and keeps back a share for reading and handing out.
_BLOCKS_A_FEEDER = 6


def _worker(config: dict[str, Any]) -> None:
    context = ray.train.get_context()
    rank, mailbox = context.get_world_rank(), config["mailbox"]
    torch.set_num_threads(config["threads"])
    config["set_up"]()

    def on_record(record: Record) -> None:
        if rank == 0:
            mailbox.send(record)

    try:
        batches = endless(ray.get(config["shards"])[rank])
        task = ray.get(config["pretraining"])
        task = dataclasses.replace(task, checkpoints=task.checkpoints.expecting(config["first"]))
        task.run(batches, get_device(), rank, context.get_world_size(), on_record)
    except BeatsslError as error:
        mailbox.send(error)
        raise


def buffer_bytes(plan: TrainingPlan, object_store_bytes: float) -> int:
    """Size the buffer of batches so that every feeder can work, within half the object store."""
    wanted = min(_BLOCKS_A_FEEDER * BLOCK_BYTES * plan.pools.actors, int(object_store_bytes) // 2)
    return max(_BUFFER_BYTES_A_WORKER * plan.workers, wanted)


def _was_drained(error: Exception) -> bool:
    """Tell whether a worker's node was taken away with notice, which is no fault of the job."""
    causes = getattr(error, "worker_failures", {}).values()
    deaths = (getattr(cause, "health_check_failure", cause) for cause in causes)
    return any(getattr(death, "preempted", False) for death in deaths)


class _Watcher:
    """Turns the workers' and data actors' messages into progress."""

    def __init__(self, feed: Feed, advance: progress.Advance, monitor: Monitor) -> None:
        self.feed, self.advance, self.monitor = feed, advance, monitor
        self.error: BeatsslError | None = None
        self.validation = ""

    def __call__(self, message: Any) -> None:
        if isinstance(message, BeatsslError):
            self.error = message
        elif isinstance(message, list):
            for chunk in message:
                self.feed.count(chunk)
        else:
            self.monitor.record("pretrain", message)
            if "val_loss" in message:
                self.validation = f", validation {message['val_loss']:.3f}"
            if scores := probe_summary(message):
                progress.say(f"Probe at step {message['step']}: {scores}")
            self.advance(message["step"], f"loss {message['loss']:.3f}{self.validation}")


def train(
    job: Job,
    run: RunFolder,
    feed: Feed,
    plan: TrainingPlan,
    builder: BatchBuilder,
    task: Pretraining,
    monitor: Monitor,
) -> None:
    """Train to the end of the last phase."""
    while not (state := task.checkpoints.progress()).finished:
        phase = dataclasses.replace(task, until=feed.begin(state.step, task))
        _train_phase(job, run, feed, plan, builder, phase, monitor)


def _train_phase(
    job: Job,
    run: RunFolder,
    feed: Feed,
    plan: TrainingPlan,
    builder: BatchBuilder,
    task: Pretraining,
    monitor: Monitor,
) -> None:
    """Train up to `task.until`. After a failure, go on from the checkpoint's place in the data."""
    state, failures, until = task.checkpoints.progress(), 0, task.until or job.pretrain.steps
    config = {"pretraining": ray.put(task), "threads": plan.cpus_per_worker, "set_up": SetUp()}
    title = f"Pretraining on {plan.workers} {'GPU' if plan.use_gpu else 'CPU'} worker(s)"
    with progress.bar(title, job.pretrain.steps) as advance:
        while not state.finished and state.step < until:
            watcher, first = _Watcher(feed, advance, monitor), state.step
            try:
                with open_mailbox(watcher) as mailbox:
                    dataset = feed.batches(builder, range(first, until), plan.pools, mailbox)
                    room = buffer_bytes(plan, ray.cluster_resources().get("object_store_memory", 0))
                    with dealt(dataset, plan.workers, room) as shards:
                        attempt = {"shards": shards, "mailbox": mailbox, "first": first}
                        fit(_worker, config | attempt, plan, run.scratch)
                return
            except ray.train.TrainingFailedError as error:
                print(error)  # into Ray's log
                if watcher.error and not isinstance(watcher.error, OutageError):
                    raise watcher.error from error
                state = task.checkpoints.progress()
                drained = _was_drained(error)
                failures = (0 if state.step > first else failures) + (not drained)
                cause = str(watcher.error or error).strip().splitlines()[-1]
                if failures > job.cluster.max_failures:
                    if isinstance(watcher.error, OutageError):
                        watcher.error.final = True
                        raise watcher.error from error
                    raise TrainingError(f"pretraining failed: {cause} (see {run.log})") from error
                brief = cause.partition(". ")[0]  # Ray goes on to guess at causes
                what = "A node was drained" if drained else f"A worker failed ({brief})"
                progress.say(f"{what}; going on from step {state.step}")


def pretrain(
    job: Job,
    run: RunFolder,
    feed: Feed,
    plan: TrainingPlan,
    monitor: Monitor,
    probe: Callable[[RhythmModel], Record] | None = None,
    finish: Finish | None = None,
) -> tuple[RhythmModel, Progress, Sequence[Arrays]]:
    """Pretrain on Ray Train; return the model, its progress, and segments to show it on."""
    sample, held_out = feed.survey(plan.pools)
    if not held_out:
        progress.say("No track fell into the validation share; the last step's model is kept.")
    checkpoints = Checkpoints(run.path("checkpoints", "pretrain"))
    builder, task = plan_pretraining(job, sample, held_out, plan.workers, checkpoints, SharedItems)
    train(job, run, feed, plan, builder, dataclasses.replace(task, probe=probe), monitor)
    storage.remove(run.scratch)
    model = finished_model(job, task, sample, feed.heard(), finish)
    model.fingerprints |= feed.fingerprints()
    return model, checkpoints.progress(), held_out or sample
