"""What Ray has no public interface for. Check each of these before raising Ray's upper bound.

Check also the private methods of Ray Train that `trainer._Trainer` overrides.
"""

import contextlib
from pathlib import Path
from typing import Any

import ray
from ray import cloudpickle
from ray._private import ray_constants, state
from ray.data import DataContext, DataIterator
from ray.data._internal import stats
from ray.data._internal.cluster_autoscaler import default_autoscaling_coordinator
from ray.data._internal.execution.execution_callback import ExecutionCallback
from ray.data._internal.execution.node_trackers import actor_location

_STOP_SECONDS = 5


def keep_to_loopback() -> None:
    """Make a cluster that this process starts take 127.0.0.1 as its address.

    Ray reads its variable for this only on import, and replaces a loopback address given to `init`.
    """
    ray_constants.ENABLE_RAY_CLUSTER = False


def autoscaling_limits() -> dict[str, int]:
    """Return the most of each resource that the autoscaler may provide, if there is one."""
    return state.state.get_max_resources_from_cluster_config() or {}


def start_shared_actors() -> None:
    """Start the actors that all datasets and trainers of a cluster share, and do not wait for them.

    Ray starts each only when it is first needed, while the training workers hold their GPUs.
    """
    default_autoscaling_coordinator.get_or_create_autoscaling_coordinator()
    stats.get_or_create_stats_actor()
    actor_location.get_or_create_actor_location_tracker()


def stop_split(shard: DataIterator) -> None:
    """Stop the dataset that `streaming_split` made this shard of, and end its actors."""
    coordinator = shard._coord_actor  # type: ignore[attr-defined]
    with contextlib.suppress(ray.exceptions.RayError):  # this withdraws its request for nodes
        ray.get(coordinator.shutdown_executor.remote(), timeout=_STOP_SECONDS)
    ray.kill(coordinator)


def free_address() -> tuple[str, int]:
    """Return this node's address, and a port that is free on it."""
    from ray.train._internal.utils import get_address_and_port

    return get_address_and_port()


def join_process_group(backend: str) -> None:
    """Join the training workers' process group at `MASTER_ADDR`, as `TorchTrainer`'s workers do."""
    from ray.train import get_context
    from ray.train.torch import config

    config._set_torch_distributed_env_vars()
    rank, workers = get_context().get_world_rank(), get_context().get_world_size()
    config._setup_torch_process_group(backend, rank, workers, "env://")


def leave_process_group() -> None:
    """Leave the process group and free this worker's GPU memory, as `TorchTrainer`'s workers do."""
    from ray.train import get_context
    from ray.train.torch import config

    config._shutdown_torch(destroy_process_group=get_context().get_world_size() > 1)


def without_dataset_manager(callbacks: list[Any]) -> list[Any]:
    """Drop from a trainer's callbacks the one that starts an actor to split its datasets."""
    from ray.train.v2._internal.callbacks import DatasetsCallback

    return [callback for callback in callbacks if not isinstance(callback, DatasetsCallback)]


def actor_restarts() -> int:
    """Count how often Ray has started the calling actor again."""
    record = state.actors(actor_id=ray.get_runtime_context().get_actor_id())
    return int(record["NumRestarts"]) if record else 0


def error_raised_in(trial: Any) -> Exception | None:
    """Give the error that a failed Tune trial raised, or None if its process died.

    Tune's own `get_pickled_error` looks in the run's storage, which gets the file only later.
    """
    with contextlib.suppress(Exception):  # there is no file, or the error cannot be rebuilt
        return cloudpickle.loads(Path(trial.pickled_error_file).read_bytes()).cause
    return None


def limit_blocks_read_ahead(context: DataContext, blocks: int) -> None:
    """Start no read task while `blocks` of its blocks wait.

    Ray's own limits count only bytes, and are lifted while a pool waits for its actors.
    """

    class ReadAhead(ExecutionCallback):
        def before_execution_starts(self, executor: Any) -> None:
            ((read, queue),) = (
                pair for pair in executor._topology.items() if getattr(pair[0], "is_read_op", False)
            )
            is_free = read.can_add_input
            read.can_add_input = lambda: is_free() and queue.total_enqueued_output_blocks() < blocks

    context.custom_execution_callback_classes.append(ReadAhead)
