"""Keeps pools and tasks off the nodes that they would start, or keep alive, for nothing.

A pool names the kind of node that it avoids, not the kind that it wants. A node with no label is
thus open to every pool, and a cluster with no labels works as it is.
"""

from collections.abc import Sequence
from typing import Literal

from beatssl.distributed.nodes import Node

NODE_LABEL = "beatssl/node"

Avoided = Literal["cpu", "gpu"] | None


def label_selector(avoid: Avoided) -> dict[str, str]:
    return {NODE_LABEL: f"!{avoid}"} if avoid else {}


def fits_beside_gpus(gpu_nodes: Sequence[Node], cpus: int, gpus: float) -> bool:
    """Whether the nodes that are started for `gpus` GPUs have `cpus` CPUs too."""
    unused, room = sorted(gpu_nodes, key=lambda node: (node.gpus, -node.cpus)), 0
    while unused and gpus > 0:
        node = unused.pop()
        room, gpus = room + node.cpus, gpus - node.gpus
    # Ray Data asks for one actor more than its pool, which must not start another GPU node.
    return cpus + bool(unused) <= room
