"""Tracking a catalogue on the cores of this machine."""

import atexit
import gc
import itertools
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    wait,
)
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace
from multiprocessing.queues import SimpleQueue

from beatssl.catalogue import Catalogue
from beatssl.common import storage
from beatssl.common.garbage import collect_less_often
from beatssl.common.machine import default_device, usable_cores
from beatssl.decoding.search.kernels import expect_much_work
from beatssl.errors import BeatsslError
from beatssl.tracking.outcome import Item, TrackingOutcome
from beatssl.tracking.tracker import warnings_left_to_results

_CLIP_BYTES = 10**6  # about 30 s of compressed audio
_CLIPS_A_WORKER = 30  # they take about as long as starting a process does
_CLIPS_FOR_NUMBA = 20  # they repay loading the compiled decoder
_MOST_WORKERS = 16  # each may hold its own copy of torch
_WORKERS_A_GPU = 2  # each holds a CUDA context and a model
_MOST_FEEDERS = 8  # files that one such worker has decoded at once, each by a process of its own

_catalogue: Catalogue


def collect_garbage_rarely() -> None:
    """Make the garbage collector run rarely, and skip its search at exit."""
    collect_less_often(100_000)
    atexit.register(gc.freeze)


def worthwhile_workers(items: Sequence[Item]) -> int:
    """Choose the number of processes.

    It is one for each core, or fewer if there is too little work to pay for starting them.
    """
    most, clips = min(usable_cores(), _MOST_WORKERS, len(items)), 0.0
    for item in items:
        if clips >= most * _CLIPS_A_WORKER or most == 1:
            break
        clips += max(storage.stat(item.audio).size / _CLIP_BYTES, 1)
    return max(min(most, int(clips / _CLIPS_A_WORKER)), 1)


def _gpus(device: str | None) -> list[str]:
    """Name the GPUs to share out: the one that was asked for, or else all that there are."""
    if (device or default_device()) == "cpu":
        return []
    if device:
        return [device]
    import torch

    return [f"cuda:{index}" for index in range(torch.cuda.device_count())]


def track_all(
    catalogue: Catalogue, items: Sequence[Item], workers: int
) -> Iterator[TrackingOutcome]:
    """Track the items, and yield each outcome as it comes. One worker means this process.

    Where the model runs on GPUs, each gets two processes, and the other workers decode audio.
    """
    workers = min(workers, len(items))
    many = len(items) >= _CLIPS_FOR_NUMBA * workers
    if workers <= 1:
        if many:
            expect_much_work()
        yield from map(catalogue.track, items)
        return
    devices, feeders = ["cpu"] * workers, 1
    if gpus := _gpus(catalogue.device):
        devices = (gpus * _WORKERS_A_GPU)[:workers]
        workers, feeders = len(devices), min(-(-workers // len(devices)), _MOST_FEEDERS)
    context, threads = multiprocessing.get_context("spawn"), max(usable_cores() // workers, 1)
    waiting = (items[first : first + feeders] for first in range(0, len(items), feeders))
    running: dict[Future[list[TrackingOutcome]], Item] = {}
    unclaimed = context.SimpleQueue()
    for device in devices:
        unclaimed.put(device)
    pool = ProcessPoolExecutor(workers, context, _start, (catalogue, unclaimed, threads, many))
    try:
        while True:
            for batch in itertools.islice(waiting, 2 * workers - len(running)):
                running[pool.submit(_track, batch)] = batch[0]
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield from future.result()
                del running[future]
    except BrokenProcessPool:
        near = next(iter(running.values()), batch[0]).audio
        raise BeatsslError(
            f"{near}: a worker was killed at or near this file, perhaps for lack of memory; "
            "go on with --skip-existing and fewer --workers"
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _start(catalogue: Catalogue, devices: "SimpleQueue[str]", threads: int, many: bool) -> None:
    from threadpoolctl import threadpool_limits

    global _catalogue
    _catalogue = replace(catalogue, device=devices.get())
    collect_garbage_rarely()
    if many:
        expect_much_work()
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # end at once, with no traceback
    os.environ["OMP_NUM_THREADS"] = str(threads)  # for torch, which is yet to be imported
    threadpool_limits(1)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _track(batch: Sequence[Item]) -> list[TrackingOutcome]:
    if len(batch) == 1:
        return [_catalogue.track(batch[0])]
    # The filter of warnings is the whole process's, so it is set before the threads start.
    with warnings_left_to_results(), ThreadPoolExecutor(len(batch)) as threads:
        return list(threads.map(_catalogue.track, batch))
