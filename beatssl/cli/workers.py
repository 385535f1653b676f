"""Tracking a catalogue on the cores of this machine."""

import atexit
import gc
import itertools
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool

from beatssl.common import storage
from beatssl.common.garbage import collect_less_often
from beatssl.common.machine import usable_cores
from beatssl.decoding.search.kernels import expect_much_work
from beatssl.errors import BeatsslError
from beatssl.tracking.catalogue import Catalogue
from beatssl.tracking.outcome import Item, TrackingOutcome

_CLIP_BYTES = 10**6  # about 30 s of compressed audio
_CLIPS_A_WORKER = 30  # they take about as long as starting a process does
_CLIPS_FOR_NUMBA = 20  # they repay loading the compiled decoder
_MOST_WORKERS = 16  # each may hold its own copy of torch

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


def track_all(
    catalogue: Catalogue, items: Sequence[Item], workers: int
) -> Iterator[TrackingOutcome]:
    """Track the items, and yield each outcome as it comes. One worker means this process."""
    workers = min(workers, len(items))
    many = len(items) >= _CLIPS_FOR_NUMBA * workers
    if workers <= 1:
        if many:
            expect_much_work()
        yield from map(catalogue.track, items)
        return
    context, threads = multiprocessing.get_context("spawn"), max(usable_cores() // workers, 1)
    waiting = iter(items)
    running: dict[Future[TrackingOutcome], Item] = {}
    pool = ProcessPoolExecutor(workers, context, _start, (catalogue, threads, many))
    try:
        while True:
            for item in itertools.islice(waiting, 2 * workers - len(running)):
                running[pool.submit(_track, item)] = item
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield future.result()
                del running[future]
    except BrokenProcessPool:
        near = next(iter(running.values()), item).audio
        raise BeatsslError(
            f"{near}: a worker was killed at or near this file, perhaps for lack of memory; "
            "go on with --skip-existing and fewer --workers"
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _start(catalogue: Catalogue, threads: int, many: bool) -> None:
    from threadpoolctl import threadpool_limits

    global _catalogue
    _catalogue = catalogue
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


def _track(item: Item) -> TrackingOutcome:
    return _catalogue.track(item)
