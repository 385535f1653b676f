"""Facts about the machine that this process runs on."""

import functools
import os


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def hide_gpus() -> None:
    """Takes effect only before torch has first looked for a GPU."""
    os.environ["CUDA_VISIBLE_DEVICES"] = ""


@functools.cache
def has_bfloat16() -> bool:
    """Whether the processor computes in bfloat16. Elsewhere torch imitates it, slowly."""
    try:
        with open("/proc/cpuinfo") as description:
            return not {"avx512_bf16", "amx_bf16"}.isdisjoint(description.read().split())
    except OSError:
        return False
