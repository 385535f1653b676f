"""What every Ray task and actor does before its work."""

from beatssl.common.garbage import collect_less_often
from beatssl.common.storage import retry
from beatssl.distributed.gpus import use_only_own_gpus


def set_up_worker() -> None:
    """Keep this process to its own GPUs, and have it repeat a request that storage refuses."""
    use_only_own_gpus()
    retry.expect_answers()
    collect_less_often()  # the work's own imports come next
