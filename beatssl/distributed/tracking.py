"""A catalogue of audio into beats, through Ray Data."""

import functools
from collections.abc import Iterator, Sequence

from beatssl.catalogue import Catalogue
from beatssl.distributed.operators import in_pool, unpack
from beatssl.distributed.resources import Capacity, plan_tracking
from beatssl.job import ClusterConfig
from beatssl.tracking.outcome import Item, TrackingOutcome


def track_items(
    catalogue: Catalogue, items: Sequence[Item], config: ClusterConfig, capacity: Capacity
) -> Iterator[TrackingOutcome]:
    """Track items on the cluster, and yield each outcome once its results are written.

    Each actor loads the model once.
    """
    actors = min(plan_tracking(config, capacity), len(items))
    avoid = capacity.at_largest(config).avoided(actors, 0)
    track = functools.partial(map, catalogue.track)
    return unpack(in_pool("Track", track, items, actors, most=config.files_per_task, avoid=avoid))
