"""Audio into a store, through Ray Data."""

from collections.abc import Iterator, Sequence

from beatssl.distributed.operators import in_order, unpack
from beatssl.distributed.resources import Capacity, plan_prepare
from beatssl.job import ClusterConfig
from beatssl.pipeline.steps import separator_of
from beatssl.pipeline.view import View
from beatssl.pipeline.work import Order, Work
from beatssl.store import WriteParts
from beatssl.units import Uri


def write_parts(
    orders: Sequence[Order],
    views: Sequence[View],
    store: Uri,
    config: ClusterConfig,
    capacity: Capacity,
) -> Iterator[Work]:
    """Each piece, once its segments are safely in the store."""
    pools = plan_prepare(config, capacity, separator_of(views))
    return unpack(in_order(orders, views, [WriteParts(store)], pools, config.files_per_task))
