"""An installation of Spleeter that needs no TensorFlow."""

import shlex
import sys
from pathlib import Path

from beatssl.separation.spleeter.home import REQUIREMENT, Home


def stand_in_spleeter(folder):
    """An installation whose interpreter runs the stand-in model."""
    home = Home(folder)
    home.python.parent.mkdir(parents=True)
    command = shlex.join([sys.executable, str(Path(__file__).with_name("spleeter_stand_in.py"))])
    home.python.write_text(f'#!/bin/sh\nexec {command} "$@"\n')
    home.python.chmod(0o755)
    home.receipt.write_text(REQUIREMENT)
    home.checkpoint.mkdir()
    for name in ("model.index", "model.data-00000-of-00001"):
        (home.checkpoint / name).write_text("weights")
    return home
