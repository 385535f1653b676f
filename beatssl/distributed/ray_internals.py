"""What Ray has no public interface for. Check each of these before raising Ray's upper bound."""

from typing import Any

import ray
from ray._private import ray_constants, state
from ray.data import DataContext
from ray.data._internal.execution import backpressure_policy as backpressure


def keep_to_loopback() -> None:
    """Make a cluster that this process starts take 127.0.0.1 as its address.

    Ray reads its variable for this only on import, and replaces a loopback address given to `init`.
    """
    ray_constants.ENABLE_RAY_CLUSTER = False


def autoscaling_limits() -> dict[str, int]:
    """The most of each resource that the autoscaler may provide; empty without an autoscaler."""
    return state.state.get_max_resources_from_cluster_config() or {}


def actor_restarts() -> int:
    """How often Ray has started the calling actor again."""
    record = state.actors(actor_id=ray.get_runtime_context().get_actor_id())
    return int(record["NumRestarts"]) if record else 0


def limit_blocks_read_ahead(context: DataContext, blocks: int) -> None:
    """Start no read task while `blocks` blocks wait. Ray's own limits count only bytes."""

    class ReadAhead(backpressure.BackpressurePolicy):
        def can_add_input(self, op: Any) -> bool:
            is_read = getattr(op, "is_read_op", False)
            return not is_read or self._topology[op].total_enqueued_output_blocks() < blocks

    policies = [*backpressure.ENABLED_BACKPRESSURE_POLICIES, ReadAhead]
    context.set_config(backpressure.ENABLED_BACKPRESSURE_POLICIES_CONFIG_KEY, policies)
