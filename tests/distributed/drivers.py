"""What test_pools.py runs in a driver process that is connected to an embedded cluster."""

import contextlib
import gc
import itertools
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import psutil
import ray.data

from beatssl.common import storage
from beatssl.common.storage import claims
from beatssl.distributed import data_stages, feeds, operators
from beatssl.distributed.cluster import connect
from beatssl.distributed.failures import in_one_line
from beatssl.distributed.mailbox import open_mailbox
from beatssl.distributed.operators import apply, in_pool, numbers, unpack
from beatssl.distributed.remote import cluster_map
from beatssl.distributed.resources import Pools
from beatssl.distributed.shards import dealt, endless
from beatssl.distributed.trainer import fit
from beatssl.distributed.windows import numbers_in_windows
from beatssl.errors import ClaimError
from beatssl.job import ClusterConfig, make_job
from beatssl.pipeline.batches import BatchBuilder
from tests.support import wait_for

_connection = contextlib.ExitStack()


def start(log):
    _connection.enter_context(connect(ClusterConfig(), log))


def stop():
    _connection.close()


class Numbered:
    """Stands for a store's segments, and for a method that makes examples of them."""

    is_remote = False

    def __len__(self):
        return 50

    def __getitem__(self, index):
        return {"segment": np.array(index)}

    def example(self, arrays, features, rng):
        return arrays | {"draw": np.array(rng.random())}


def builder(workers):
    return BatchBuilder(Numbered(), None, 6, workers, 0)


def fed(steps, workers):
    """Each worker's batches, made three steps to a task and five tasks to a window."""
    job = make_job({"audio": "music", "out": "run"}, [f"pretrain.steps={steps.stop}"])
    feed = feeds.StoreFeed(job, SimpleNamespace(train=Numbered()))
    feeds.BLOCK_BYTES = 3 * 16 * 6 // workers
    feeds.numbers_in_windows = lambda count: numbers_in_windows(count, 5)
    dataset = feed.batches(builder(workers), steps, Pools(2, avoid="cpu"), None)
    with dealt(dataset, workers, 2**28) as shards, ThreadPoolExecutor(workers) as pool:
        return list(pool.map(lambda shard: list(unpack(shard))[: len(steps)], ray.get(shards)))


def feeder_of_a_shard(mark):
    """Whether it works before a batch is taken, the first items, and whether its CPU comes back."""

    def leave_mark(items):
        Path(mark).touch()
        yield from items

    def all_free():
        return ray.available_resources().get("CPU") == ray.cluster_resources()["CPU"]

    with dealt(apply(numbers_in_windows(10**5), "Feed", [leave_mark], 1), 1, 2**20) as shards:
        items = endless(*ray.get(shards))
        early = wait_for(Path(mark).exists, "the feeder", 300)
        first = list(itertools.islice(items, 3))
    return early, first, wait_for(all_free, "the feeder's CPU", 300)


class Divided:
    def run_network(self, numbers):
        return ((number, os.getpid()) for number in numbers)

    def decode(self, outputs):
        return (number for number, pid in outputs if pid != os.getpid())


def decoded_elsewhere(tasks):
    return sorted(data_stages._in_pools(Divided(), tasks, actors=1, decoders=1))


def writes_past_a_lost_claim(folder):
    """The errors of a task and of a pool that write in a folder whose claim is gone."""

    def write(item):
        storage.write_text(f"{folder}/late", "")

    errors = []
    claims.work_under([f"{folder}/.run-gone.claim"])
    for send in (
        lambda: cluster_map(write, [0]),
        lambda: unpack(in_pool("Write", lambda items: map(write, items), [0], 1)),
    ):
        try:
            list(send())
        except ClaimError as error:
            errors.append(str(error))
    claims.work_under([])
    return errors


def garbage_thresholds():
    """Of this process, and of a pool's actor."""
    (actors,) = unpack(apply(numbers(1), "Ask", [lambda items: gc.get_threshold()[:1]], 1))
    return gc.get_threshold()[0], actors


def two_workers(scratch):
    """What the first one sees: the sum of their ranks, and the trainer's other processes."""

    def work(config):
        import torch

        total = torch.tensor(1 + ray.train.get_context().get_world_rank())
        torch.distributed.all_reduce(total)
        found = {}
        for process in psutil.Process().parent().children():
            with contextlib.suppress(psutil.Error):
                title = "".join(process.cmdline()[:1]).removeprefix("ray::").partition(".")[0]
                found[title] = any("libtorch" in part.path for part in process.memory_maps())
        if torch.distributed.get_rank() == 0:
            config["mailbox"].send((int(total), found))

    seen = []
    with open_mailbox(seen.append) as mailbox:
        plan = SimpleNamespace(workers=2, use_gpu=False, avoid=None, cpus_per_worker=1)
        fit(work, {"mailbox": mailbox}, plan, scratch)
    return seen


def numbers_made_for_a_slow_pool(count, window):
    """The most that were made and not yet taken by the pool, at any turn of the scheduler."""
    ahead = []

    class Watch:
        def before_execution_starts(self, executor): ...
        def after_execution_succeeds(self, executor): ...
        def after_execution_fails(self, executor, error): ...

        def on_execution_step(self, executor):
            _, source, pool = executor._topology
            made = source.metrics.num_task_outputs_generated
            ahead.append(made - pool.metrics.num_inputs_received)

    def slowly(items):
        time.sleep(0.1)
        yield from items

    dataset = apply(numbers_in_windows(count, window), "Slow", [slowly], 1)
    dataset.context.custom_execution_callback_classes.append(Watch)
    with contextlib.closing(unpack(dataset)) as items:
        return list(itertools.islice(items, 4 * window)), max(ahead)


def _fail_to_load(marks):
    with contextlib.suppress(StopIteration):
        next(Path(marks).iterdir()).unlink()
        raise OSError("the node is going away")
    return iter


class FailsToLoad:
    """A step that stops an actor from starting once for each file in `marks`."""

    def __init__(self, marks):
        self.marks = marks

    def __reduce__(self):
        return _fail_to_load, (self.marks,)


def after_failed_starts(marks):
    with in_one_line("ray.log"):
        return sorted(unpack(apply(numbers(3), "Late", [FailsToLoad(marks)], 1, "gpu")))


def after_a_wait_for_cpus(seconds):
    """The pool waits three times as long as Ray Data's timeout allows."""

    @ray.remote(num_cpus=ray.cluster_resources()["CPU"])
    class Hog:
        def leave(self):
            time.sleep(3 * seconds)
            ray.actor.exit_actor()

    ray.data.DataContext.get_current().execution_no_progress_timeout_s = seconds
    hog = Hog.remote()
    ray.get(hog.__ray_ready__.remote())
    hog.leave.remote()
    return sorted(unpack(apply(numbers(3), "Patient", [iter], 1)))


def with_a_step_that_raises():
    with in_one_line("ray.log"):
        list(unpack(apply(numbers(1), "Divide", [lambda items: (1 / n for n in items)], 1)))


def with_a_step_that_kills_its_actor():
    class Impatient:
        def __reduce__(self):
            return exec, (f"import {operators.__name__} as o; o._MAX_RESTARTS = 1", {})

    def crash(items, lowers_the_limit=Impatient()):  # noqa: B008
        os._exit(1)

    with in_one_line("ray.log"):
        list(unpack(apply(numbers(1), "Crash", [crash], 1)))


def network_results(labelled, out, *, on_workers):
    """Calibration, the branches' measures and test scores of a made-up model, and the job's output.

    With `on_workers`, a network that runs in this process is an error.
    """
    import torch

    from beatssl.models.model import RhythmModel
    from beatssl.models.saved import save_model
    from beatssl.workflow.context import Context
    from beatssl.workflow.report_assets import branch_assets
    from beatssl.workflow.stages import evaluate, pretrain

    keys = {"recipe": "stem-match-small", "audio": labelled, "test": labelled, "out": out}
    job = make_job(keys, ["encoder={layers: 2, width: 8}"])
    torch.manual_seed(0)
    model = RhythmModel(job.model_spec(pretraining=True)).eval()
    shape = (3, 300, 2, job.features.bands)
    segments = [{"features": f} for f in np.random.default_rng(0).normal(-40, 9, shape).astype("f")]
    with contextlib.ExitStack() as stack:
        context = Context(job, stack)
        context.material = SimpleNamespace(test=context.material.test[:2])
        if on_workers:
            context.cluster()
            refuse = torch.nn.modules.module.register_module_forward_pre_hook(lambda *call: 1 / 0)
            stack.enter_context(refuse)
        said = stack.enter_context(mock.patch("beatssl.common.progress.say"))
        model = pretrain._finish(context, model, segments)
        save_model(model, context.run.model)
        results = {name: value.tolist() for name, value in model.head.state_dict().items()}
        results |= branch_assets(context, model, segments)["measures"]
        results |= evaluate.score_model(context)[2][0]
    return results, [call.args[0] for call in said.call_args_list]


def mail_past_errors():
    received, sent = [], threading.Event()

    def receive(number):
        sent.wait(60)  # or the first error might end the block before the rest are sent
        if number % 2 == 0:
            raise ValueError(f"message {number}")
        received.append(number)

    try:
        with open_mailbox(receive) as mailbox:
            for number in range(4):
                mailbox.send(number)
            sent.set()
    except ValueError as error:
        return received, str(error)


def work_on_while_mail_fails():
    """Gives the error, and whether the block came to its end."""
    ended = False
    try:
        with open_mailbox(lambda number: 1 / number) as mailbox:
            mailbox.send(0)
            time.sleep(120)
            ended = True
    except ZeroDivisionError as error:
        return str(error), ended
