"""What Ray has no public interface for. Check each of these before raising Ray's upper bound."""

from ray._private import ray_constants, state


def keep_to_loopback() -> None:
    """Make a cluster that this process starts take 127.0.0.1 as its address.

    Ray reads its variable for this only on import, and replaces a loopback address given to `init`.
    """
    ray_constants.ENABLE_RAY_CLUSTER = False


def autoscaling_limits() -> dict[str, int]:
    """The most of each resource that the autoscaler may provide; empty without an autoscaler."""
    return state.state.get_max_resources_from_cluster_config() or {}
