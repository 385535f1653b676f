"""Plain functions run on the cluster, so that the driver's node needs no GPU and few cores."""

import functools
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, TypeVar

import ray

from beatssl.common.import_paths import import_object
from beatssl.distributed.mailbox import open_mailbox
from beatssl.distributed.placement import Avoided, label_selector
from beatssl.distributed.workers import SetUp
from beatssl.errors import BeatsslError, ConfigError

Item = TypeVar("Item")
Value = TypeVar("Value")

_ITEMS_A_TASK = 8


@ray.remote
def _task(set_up: SetUp, work: Callable[[], Value]) -> Value:
    set_up()
    return work()


@ray.remote(max_calls=1)  # which `options` cannot set
def _last_task(set_up: SetUp, work: Callable[[], Value]) -> Value:
    set_up()
    return work()


def start(
    work: Callable[[], Value], avoid: Avoided = None, *, alone: bool = False, **needs: Any
) -> Callable[[], Value]:
    """Start `work` as a task with Ray's options `needs`, and give a function to await it.

    A task that is `alone` has a process that is not used again, which frees its GPU's memory.
    """
    task: Any = _last_task if alone else _task
    reference = task.options(label_selector=label_selector(avoid), **needs).remote(SetUp(), work)

    def result() -> Value:
        try:
            return ray.get(reference)
        except ray.exceptions.RayTaskError as error:
            if isinstance(error.cause, BeatsslError):
                raise error.cause from None
            raise

    return result


def _each(function: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
    return [function(item) for item in items]


def cluster_map(
    function: Callable[[Item], Value], items: Sequence[Item], avoid: Avoided = None
) -> Iterator[Value]:
    parts = (items[first : first + _ITEMS_A_TASK] for first in range(0, len(items), _ITEMS_A_TASK))
    for result in [start(functools.partial(_each, function, part), avoid) for part in parts]:
        yield from result()


def _import_fault(path: str) -> str | None:
    try:
        import_object(path)
    except ValueError as error:
        return str(error)
    return None


def require_importable(paths: Collection[str], avoid: Avoided) -> None:
    """Raise `ConfigError` if a worker cannot import what the driver could."""
    for fault in filter(None, cluster_map(_import_fault, sorted(paths), avoid)):
        raise ConfigError(
            f"Ray's workers {fault}; install it on every node, put it on PYTHONPATH, "
            "or ship it with `ray job submit --working-dir`"
        )


def cluster_call(
    function: Callable[[Callable[[Any], None]], Value],
    receive: Callable[[Any], None],
    gpus: float,
    avoid: Avoided,
    cpus: int = 1,
) -> Value:
    """Call `function(send)` in a task with `cpus` CPUs and `gpus` GPUs, and return its result.

    Whatever the function sends is passed to `receive` in this process. `avoid` is for a task that
    needs no GPU.
    """
    with open_mailbox(receive) as mailbox:
        work = functools.partial(function, mailbox.send)
        return start(work, None if gpus else avoid, alone=True, num_cpus=cpus, num_gpus=gpus)()
