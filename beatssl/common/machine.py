"""Facts about the machine that this process runs on."""

import os


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def hide_gpus() -> None:
    """Takes effect only before torch has first looked for a GPU."""
    os.environ["CUDA_VISIBLE_DEVICES"] = ""
