"""Has a cluster's nodes download and unpack, so that no archive passes through the driver."""

import contextlib
from collections.abc import Callable, Iterator

from beatssl.common import storage
from beatssl.common.units import Uri
from beatssl.distributed.cluster import connect
from beatssl.distributed.remote import cluster_map
from beatssl.errors import ConfigError
from beatssl.fetching.unpacking import Piece, Sizes, Tick, unpack
from beatssl.job import ClusterConfig


def _unpack_if_shared(piece: Piece) -> Sizes:
    # The driver has put its mark into the folder.
    if not storage.is_remote(piece.folder) and not storage.is_dir(piece.folder):
        raise ConfigError(f"{piece.folder}: not every node has this folder; use a bucket")
    return unpack(piece)


@contextlib.contextmanager
def unpacking_on_cluster(out: Uri) -> Iterator[Callable[[Piece, Tick], Sizes]]:
    """Join the cluster at `RAY_ADDRESS`, and provide an `unpack` that runs as a task on it."""
    with connect(ClusterConfig(), storage.join(out, ".fetched", "ray.log")) as capacity:
        avoid = capacity.avoided_by_tasks(ClusterConfig())
        yield lambda piece, tick: next(iter(cluster_map(_unpack_if_shared, [piece], avoid)))
