"""The `cluster` section of a job."""

import os
from typing import Annotated

from pydantic import Field

from beatssl.common.settings import Settings
from beatssl.job.fields import Place

_Count = Annotated[int, Field(gt=0, le=100_000)]
_CountOrZero = Annotated[int, Field(ge=0, le=100_000)]


class NodeGroup(Settings):
    """Up to `count` nodes of one size."""

    cpus: _CountOrZero
    gpus: _CountOrZero = 0
    count: _CountOrZero = 1


class ClusterConfig(Settings):
    """Where and how widely a job runs. These may change when a run resumes.

    What is left unset is chosen from the cluster's size.
    """

    address: str | None = None
    """A running cluster. Unset: `RAY_ADDRESS` (as under `ray job submit`), or an embedded one."""
    nodes: tuple[NodeGroup, ...] | Place | None = None
    """All that an autoscaling cluster may grow to: groups of nodes, or a file for `ray up`."""
    prepare_actors: _Count | None = None
    separation_actors: _Count | None = None
    cpus_per_separator: _Count = 1
    gpus_per_separator: float | None = Field(default=None, ge=0, le=1)
    files_per_task: _Count = 32
    train_workers: _Count | None = None
    cpus_per_worker: _Count | None = None
    use_gpu: bool | None = None
    feed_actors: _Count | None = None
    cache_gb: float = Field(default=20.0, ge=0, le=1e9)
    """With no store: the most disk that pretraining's cache of segments may take. 0 streams."""
    label_actors: _Count | None = None
    concurrent_trials: _Count | None = None
    gpus_per_trial: float | None = Field(default=None, ge=0, le=1)
    evaluation_workers: _Count | None = None
    track_actors: _Count | None = None
    max_failures: _CountOrZero = 3
    """Restarts from the last checkpoint, in a row with no progress, before a stage gives up."""
    max_unreadable: float = Field(default=0.01, ge=0, le=1)
    """The share of the audio files, rounded up to whole files, that training may go without."""

    @property
    def target(self) -> str | None:
        """The cluster to join; None for an embedded one."""
        address = self.address or os.environ.get("RAY_ADDRESS")
        return None if address == "local" else address or None
