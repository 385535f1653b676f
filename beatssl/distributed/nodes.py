"""The nodes that an autoscaling cluster may grow to."""

import os
from typing import Annotated, NamedTuple

from pydantic import BaseModel, Field, ValidationError

from beatssl.common import storage
from beatssl.common.settings import explain
from beatssl.common.text import read_text
from beatssl.common.units import Uri
from beatssl.errors import ConfigError, DataError, StorageError
from beatssl.job import ClusterConfig
from beatssl.job.yaml_files import parse_yaml

_LAUNCHER_FILE = "~/ray_bootstrap_config.yaml"  # `ray up` leaves its settings here, on the head
_Count = Annotated[int, Field(ge=0, le=100_000)]


class Node(NamedTuple):
    cpus: int
    gpus: int


class _Resources(BaseModel):
    CPU: _Count
    GPU: _Count = 0


class _NodeType(BaseModel):
    resources: _Resources
    max_workers: _Count | None = None


class _Launcher(BaseModel):
    """The keys of a `ray up` file that decide the cluster's size, with Ray's defaults."""

    available_node_types: dict[str, _NodeType]
    head_node_type: str
    max_workers: _Count = 2

    def nodes(self) -> list[Node]:
        head, workers = [], []
        for name, kind in self.available_node_types.items():
            node, most = Node(kind.resources.CPU, kind.resources.GPU), self.max_workers
            if name == self.head_node_type:
                head, most = [node], 0
            workers += [node] * (most if kind.max_workers is None else kind.max_workers)
        # Under a limit on all workers together, CPU nodes must leave room for the GPU nodes.
        workers.sort(key=lambda node: (not node.gpus, node.cpus))
        return head + workers[: self.max_workers]


def _read_launcher(path: Uri) -> list[Node]:
    if not storage.is_file(path):
        raise ConfigError(f"{path}: no such file (cluster.nodes)")
    try:
        values = parse_yaml(read_text(path), path)
    except StorageError:
        raise
    except DataError as error:
        raise ConfigError(str(error)) from error
    if not isinstance(values, dict) or "available_node_types" not in values:
        raise ConfigError(f"{path}: not a file for `ray up` (it has no available_node_types)")
    try:
        return _Launcher.model_validate(values).nodes()
    except ValidationError as error:
        raise ConfigError(f"{path}: {explain(error, values)}") from None


def declared_nodes(config: ClusterConfig) -> list[Node]:
    """List the nodes of `cluster.nodes`, or else of the `ray up` whose head this machine is."""
    if isinstance(config.nodes, str):
        return _read_launcher(config.nodes)
    if config.nodes:
        return [Node(group.cpus, group.gpus) for group in config.nodes for _ in range(group.count)]
    try:
        return _read_launcher(os.path.expanduser(_LAUNCHER_FILE))
    except ConfigError:  # no such head, or one whose node types give no sizes
        return []
