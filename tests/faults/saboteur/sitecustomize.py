"""On `PYTHONPATH`, this makes the decoder log, dawdle, crash or hang on opening audio."""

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
