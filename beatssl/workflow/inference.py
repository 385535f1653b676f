"""Running a trained network: on a worker if there is a cluster, since its head is not for that."""

import itertools
from collections.abc import Callable
from typing import Any, TypeVar

from beatssl.common import progress
from beatssl.workflow.context import Context

Value = TypeVar("Value")

Tick = Callable[[], None]
"""To be called after each item."""


def infer(context: Context, title: str, items: int, work: Callable[[Tick], Value]) -> Value:
    """Run `work(tick)` under a progress bar, on a worker if there is a cluster.

    On a cluster it changes only copies of its inputs.
    """
    with progress.bar(title, items) as advance:
        done = itertools.count(1)

        def tick(message: Any = None) -> None:
            advance(min(next(done), items), "")

        if not context.is_remote:
            return work(tick)
        from beatssl.distributed.remote import cluster_call
        from beatssl.distributed.resources import plan_inference

        cpus, gpus = plan_inference(context.job.cluster, context.cluster())

        def on_worker(send: Callable[[Any], None]) -> Value:
            import torch

            torch.set_num_threads(cpus)
            return work(lambda: send(None))

        return cluster_call(on_worker, tick, gpus, context.avoided(), cpus)
