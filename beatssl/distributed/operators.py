"""Runs the pipeline's steps as Ray Data actor pools. A row is one pickled item in transit."""

import contextlib
import gc
import inspect
import pickle
import weakref
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from typing import Any, TypeVar

import pyarrow as pa
import ray.data
from ray.data import ActorPoolStrategy, Dataset

from beatssl.distributed.placement import Avoided, label_selector
from beatssl.distributed.ray_internals import actor_restarts
from beatssl.distributed.resources import Pools
from beatssl.distributed.workers import SetUp
from beatssl.errors import BeatsslError
from beatssl.pipeline.chunks import FileTask, Step, chain
from beatssl.pipeline.steps import Decode, Extract
from beatssl.pipeline.view import View

Item = TypeVar("Item")

_COLUMN = "item"
_STARTS_AN_ACTOR = 4  # failed starts in a row, for each actor of a pool, before it gives up
_MAX_RESTARTS = 20  # Ray would go on for ever repeating a task that kills its actor

_unpacking: weakref.WeakSet[Generator[Any, None, None]] = weakref.WeakSet()


class Together(list[Any]):
    """Items that travel as one row, and come out one by one."""


def as_one(items: Iterable[Any]) -> Iterator[Together]:
    """Bundle a task's items, as its last step, so that they stay in one block for one worker."""
    yield Together(items)


def _row(item: Any) -> pa.Table:
    data = pa.py_buffer(pickle.dumps(item, 5))  # `pa.array` would copy it
    ends = pa.array([0, data.size], pa.int64()).buffers()[1]
    return pa.table({_COLUMN: pa.Array.from_buffers(pa.large_binary(), 1, [None, ends, data])})


def _items(table: pa.Table) -> Iterator[Any]:
    if _COLUMN not in table.column_names:  # the numbers that start a pipeline
        yield from table["id"].to_pylist()
        return
    for value in table[_COLUMN]:
        if isinstance(item := pickle.loads(value.as_buffer()), BeatsslError):
            raise item
        yield from item if isinstance(item, Together) else [item]


class _Steps:
    def __init__(self, steps: "ray.ObjectRef[Sequence[Step]]", set_up: SetUp) -> None:
        set_up()
        self.steps, self.restarts = ray.get(steps), actor_restarts()

    def __call__(self, table: pa.Table) -> Iterator[pa.Table]:
        if self.restarts >= _MAX_RESTARTS:
            raise RuntimeError(f"a data actor has died {self.restarts} times")
        try:
            yield from map(_row, chain(self.steps, _items(table)))
        except BeatsslError as error:
            yield _row(error)  # Ray would bury it in a traceback; `_items` raises it downstream


def numbers(count: int) -> Dataset:
    """Make a dataset of 0 to `count - 1`, one task each.

    The first step looks up what a number stands for.
    """
    return ray.data.range(count, override_num_blocks=count)


def apply(
    dataset: Dataset,
    name: str,
    steps: Sequence[Step],
    actors: int,
    avoid: Avoided = None,
    **needs: Any,
) -> Dataset:
    """Run `steps`, one after the other, in a pool of actors that each hold their own copy.

    `avoid` keeps the whole dataset off one kind of node.
    """
    gc.collect()  # the actors of a pool that failed keep their CPUs until its handles are collected
    context = dataset.context
    # Ray's defaults end a job that waits half an hour for a node, or loses a starting actor.
    context.execution_no_progress_timeout_s = -1
    context.max_consecutive_actor_init_deaths += _STARTS_AN_ACTOR * actors
    context.raise_original_map_exception = True  # its wrapper would hide the cause
    if avoid:  # unlike an actor's own selector, this one reaches Ray Data's requests for nodes
        context.execution_options.label_selector = label_selector(avoid)
    return dataset.map_batches(
        type(name, (_Steps,), {}),  # Ray's logs and dashboard show an operator by its class name
        # Ray Data copies its plan several times, and a step may hold the index of a large store.
        fn_constructor_args=(ray.put(steps), SetUp()),
        batch_format="pyarrow",
        batch_size=None,
        compute=ActorPoolStrategy(size=actors, max_tasks_in_flight_per_actor=2),
        **{"num_cpus": 1, **needs},
    )


def through_pipeline(
    tasks: int,
    orders_of: Callable[[int], Iterable[FileTask]],
    views: Sequence[View],
    then: Sequence[Step],
    pools: Pools,
) -> Dataset:
    """Make the dataset that turns audio into segments and passes them through `then`.

    Storing and streaming both go this way.
    """

    def list_files(task_numbers: Iterable[int]) -> Iterator[FileTask]:
        for number in task_numbers:
            yield from orders_of(number)

    decode: list[Step] = [list_files, Decode(views)]
    mine: list[Step] = [Extract(views), *then]
    if not pools.separators:
        return apply(numbers(tasks), "Mine", decode + mine, min(pools.actors, tasks), pools.avoid)
    needs = {"num_cpus": pools.cpus_per_separator, "num_gpus": pools.gpus_per_separator}
    stems = apply(numbers(tasks), "Separate", decode, min(pools.separators, tasks), None, **needs)
    return apply(stems, "Mine", mine, min(pools.actors, tasks), pools.avoid)


def _in_tasks(
    items: Sequence[Item], actors: int, most: int
) -> tuple[int, Callable[[int], Sequence[Item]]]:
    """Split `items` into tasks of at most `most`, enough to keep `actors` busy.

    Returns the number of tasks, and a function that gives the items of each.
    """
    size = max(min(most, len(items) // (4 * actors)), 1)
    return -(-len(items) // size), lambda number: items[number * size : (number + 1) * size]


def in_pool(
    name: str,
    work: Step,
    items: Sequence[Any],
    actors: int,
    *,
    most: int = 1,
    gpus: float = 0,
    avoid: Avoided = None,
) -> Dataset:
    """Make the dataset of what `work` yields for `items`, at most `most` of them a task.

    Each actor has `gpus` GPUs, and keeps its copy of `work` from one task to the next.
    """
    tasks, items_of = _in_tasks(items, actors, most)

    def look_up(task_numbers: Iterable[int]) -> Iterator[Any]:
        for number in task_numbers:
            yield from items_of(number)

    needs = {"num_gpus": gpus} if gpus else {}
    return apply(numbers(tasks), name, [look_up, work], min(actors, tasks), avoid, **needs)


def in_order(
    orders: Sequence[FileTask], views: Sequence[View], then: Sequence[Step], pools: Pools, most: int
) -> Dataset:
    """Make the dataset that passes once over `orders`, at most `most` files a task."""
    tasks, orders_of = _in_tasks(orders, max(pools.actors, pools.separators), most)
    return through_pipeline(tasks, orders_of, views, then, pools)


def unpack(dataset: Any) -> Generator[Any, None, None]:
    """Yield the items of a dataset, or of a training worker's shard of one."""

    def items() -> Generator[Any, None, None]:
        tables = iter(dataset.iter_batches(batch_size=None, batch_format="pyarrow"))
        with contextlib.closing(tables):
            for table in tables:
                yield from _items(table) if table.num_rows else ()

    _unpacking.add(generator := items())
    return generator


def stop_datasets() -> None:
    """Stop every dataset that was left half read, as by an error whose traceback still holds it.

    One that outlived its cluster would start another, and keep the process from ending.
    """
    for generator in list(_unpacking):
        if inspect.getgeneratorstate(generator) != inspect.GEN_RUNNING:
            generator.close()
