"""Plain functions run on the cluster, so that the driver's node needs no GPU and few cores."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import ray

from beatssl.distributed.gpus import use_only_own_gpus
from beatssl.distributed.mailbox import Mailbox, open_mailbox

Item = TypeVar("Item")
Value = TypeVar("Value")

_ITEMS_A_TASK = 8


def _get(reference: Any) -> Any:
    try:
        return ray.get(reference)
    except ray.exceptions.RayTaskError as error:
        raise error.cause from None


def _apply(function: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
    return [function(item) for item in items]


def cluster_map(function: Callable[[Item], Value], items: Sequence[Item]) -> Iterator[Value]:
    task: Any = ray.remote(_apply)
    firsts = range(0, len(items), _ITEMS_A_TASK)
    calls = [task.remote(function, items[first : first + _ITEMS_A_TASK]) for first in firsts]
    for call in calls:
        yield from _get(call)


def _call(function: Callable[[Callable[[Any], None]], Value], mailbox: Mailbox) -> Value:
    use_only_own_gpus()
    return function(mailbox.send)


def cluster_call(
    function: Callable[[Callable[[Any], None]], Value], receive: Callable[[Any], None], gpus: float
) -> Value:
    """`function(receive)`, in a task with one CPU and `gpus` GPUs."""
    with open_mailbox(receive) as mailbox:
        task: Any = ray.remote(max_calls=1)(_call)  # its process is not used again
        return _get(task.options(num_gpus=gpus).remote(function, mailbox))
