"""Has a cluster's nodes download and unpack, so that no archive passes through the driver."""

import contextlib
from collections.abc import Callable, Iterator

from beatssl.common import storage
from beatssl.common.units import Uri
from beatssl.distributed.cluster import connect
from beatssl.distributed.remote import cluster_map
from beatssl.fetching.unpacking import Piece, Sizes, Tick, unpack
from beatssl.job import ClusterConfig


@contextlib.contextmanager
def unpacking_on_cluster(out: Uri) -> Iterator[Callable[[Piece, Tick], Sizes]]:
    """Join the cluster at `RAY_ADDRESS`, and provide an `unpack` that runs as a task on it."""
    with connect(ClusterConfig(), storage.join(out, ".fetched", "ray.log")):
        yield lambda piece, tick: next(iter(cluster_map(unpack, [piece])))
