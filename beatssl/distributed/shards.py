"""Dealing a dataset's batches to the training workers."""

import contextlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import ray
from ray.data import DataIterator, Dataset, ExecutionOptions, ExecutionResources

from beatssl.distributed.operators import unpack
from beatssl.distributed.pace import Pace
from beatssl.distributed.ray_internals import stop_split
from beatssl.pipeline.batches import Arrays


@contextlib.contextmanager
def dealt(
    dataset: Dataset, workers: int, buffer_bytes: int
) -> Iterator["ray.ObjectRef[list[DataIterator]]"]:
    """Split a dataset into a shard for each worker, and stop it when the block ends.

    Ray Train could split it too, but only once its workers are up and hold their GPUs.
    """
    context = dataset.context
    # In order and without regard to locality, equal blocks go to the workers in turn.
    context.execution_options = ExecutionOptions(
        resource_limits=ExecutionResources.for_limits(object_store_memory=buffer_bytes),
        preserve_order=True,
        label_selector=context.execution_options.label_selector,
    )
    context.custom_execution_callback_classes.append(Pace)  # type: ignore[arg-type]
    dataset.set_name("train")
    shards = dataset.streaming_split(workers, equal=True)
    try:
        yield ray.put(shards)
    finally:
        stop_split(shards[0])


def endless(shard: DataIterator) -> Iterator[Arrays]:
    """Pass over a shard again and again.

    The first batch is asked for at once, so that the feeders start while the worker gets ready.
    """

    def passes() -> Iterator[Arrays]:
        while True:
            yield from unpack(shard)

    def from_first() -> Iterator[Arrays]:
        yield first.pop().result()  # popped, or the future would keep the batch for the whole run
        yield from batches

    batches, pool = passes(), ThreadPoolExecutor(1)
    first = [pool.submit(next, batches)]
    pool.shutdown(wait=False)
    return from_first()
