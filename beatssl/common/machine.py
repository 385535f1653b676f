"""Facts about the machine that this process runs on."""

import functools
import os
import re
import sys
from importlib.util import find_spec
from pathlib import Path

CACHE_VARIABLE = "BEATSSL_CACHE"
# The device files that each build of torch needs: `dxg` is Windows' Linux, and `nvmap` a Jetson.
_GPU_DEVICES = {"cuda": ("nvidiactl", "dxg", "nvmap"), "hip": ("kfd", "dxg")}


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def cache_folder() -> str:
    """Name the folder for what is kept on this machine only to save time."""
    usual = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return os.environ.get(CACHE_VARIABLE) or os.path.join(usual, "beatssl")


def may_have_gpu() -> bool:
    """Tell, without importing torch, whether there may be a GPU of the kind it was built for."""
    torch = find_spec("torch")
    if os.environ.get("CUDA_VISIBLE_DEVICES") == "" or not (torch and torch.origin):
        return False
    version = Path(torch.origin).with_name("version.py").read_text()
    builds = re.findall(r"(?m)^(cuda|hip)\b.*= *['\"]", version)
    files = [f"/dev/{name}" for build in builds for name in _GPU_DEVICES[build]]
    return any(sys.platform != "linux" or os.path.exists(file) for file in files)


@functools.cache
def _gpu_works() -> bool:
    """Compute something on it, since torch also lists GPUs that it has no kernels for."""
    import torch

    from beatssl.common.progress import say

    if not torch.cuda.is_available():
        return False
    try:
        square = torch.ones(2, 2, device="cuda")
        return bool((square @ square).sum() == 8)
    except RuntimeError as error:
        cause = str(error).strip().partition("\n")[0]
        say(f"Warning: the GPU cannot be used ({cause}), so the CPU does its work.")
        return False


def default_device() -> str:
    """Return `cuda` if this process has a GPU that works, and otherwise `cpu`.

    It imports torch only where there may be one.
    """
    return "cuda" if may_have_gpu() and _gpu_works() else "cpu"


def hide_gpus() -> None:
    """Hide every GPU from this process. It works only before torch has first looked for one."""
    os.environ["CUDA_VISIBLE_DEVICES"] = ""


@functools.cache
def has_bfloat16() -> bool:
    """Whether the processor computes in bfloat16. Elsewhere torch imitates it, slowly."""
    try:
        with open("/proc/cpuinfo") as description:
            return not {"avx512_bf16", "amx_bf16"}.isdisjoint(description.read().split())
    except OSError:
        return False
