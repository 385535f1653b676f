"""What every Ray task, actor and trial does before its work."""

from dataclasses import dataclass, field

import ray

from beatssl.common.garbage import collect_less_often
from beatssl.common.machine import hide_gpus
from beatssl.common.storage import claims, retry
from beatssl.common.units import Uri


@dataclass(frozen=True)
class SetUp:
    """Is made by whoever sends work to Ray, travels with the work, and is called before it."""

    held: tuple[Uri, ...] = field(default_factory=claims.held)

    def __call__(self) -> None:
        """Keep this worker to its sender's claims and its own GPUs."""
        claims.work_under(self.held)
        if not ray.get_gpu_ids():  # Ray leaves them visible
            hide_gpus()
        retry.expect_answers()
        collect_less_often()  # the work's own imports come next
