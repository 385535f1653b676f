"""The real worker's loop around a model that halves its input, so without TensorFlow.

A file beside the checkpoint makes it misbehave: `FAULT` every time, `FAULT-once` the next time.
Audio near full scale crashes it.
"""

import os
import runpy
import signal
import sys
import time
from pathlib import Path

sys.argv = sys.argv[2:]  # what follows `python -I`
worker = runpy.run_path(sys.argv[0])
folder = Path(sys.argv[1]).parent


def asked_to(fault):
    once = folder / f"{fault}-once"
    if once.exists():
        once.unlink()
        return True
    return (folder / fault).exists()


def halve(samples):
    print("chatter from a library", flush=True)
    if samples.max() > 0.9:
        os.kill(os.getpid(), signal.SIGSEGV)
    if asked_to("die"):
        os._exit(3)
    if asked_to("raise"):
        raise MemoryError("no room\nand more lines")
    if asked_to("hang"):
        (folder / "hanging").touch()
        time.sleep(60)
    return samples[1:] if asked_to("short") else samples / 2


def load(checkpoint):
    if asked_to("refuse"):
        raise ValueError("not a checkpoint")
    return halve


worker["main"](load)
