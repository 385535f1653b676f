"""On `PYTHONPATH`, this makes the decoder log, dawdle, crash or hang on opening audio.

It also makes Demucs crash on audio near full scale.
"""

import ctypes
import os
import sys
import time


def on_open(event, arguments):
    if event != "open" or not (name := os.path.basename(str(arguments[0]))).endswith(".wav"):
        return
    if log := os.environ.get("SABOTEUR_LOG"):
        with open(log, "a") as file:
            print(name, file=file)
        time.sleep(0.15)
    if name == "crash.wav":
        ctypes.string_at(0)
    if name == "stall.wav":
        time.sleep(3600)


if "beatssl.audio.isolated" in " ".join(sys.orig_argv):
    sys.addaudithook(on_open)

if "beatssl.separation.demucs" in " ".join(sys.orig_argv):
    from beatssl.separation.demucs import _Network

    def drums(self, mixture, real=_Network.drums):
        return ctypes.string_at(0) if mixture.max() > 0.9 else real(self, mixture)

    _Network.drums = drums
