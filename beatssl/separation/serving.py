"""The main loop of a separator's child process, whose first argument names the model.

Spleeter's interpreter runs this too, so it must suit Python 3.8 and import nothing from beatssl.
A request is the bytes of interleaved stereo float32 samples. A reply is the same for the drums, or
the text of a failure. The first reply is empty, and says that the model is loaded.
"""

from __future__ import annotations

import runpy
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from collections.abc import Callable

    Model = Callable[[np.ndarray], np.ndarray]


def _cause(error: BaseException) -> str:
    """Extract an error's cause, which TensorFlow wraps in pages of advice and stack traces."""
    while error.__context__ is not None and error.__context__.__context__ is not None:
        error = error.__context__
    lines = [line.strip() for line in str(error).splitlines() if line.strip()] or [""]
    return f"{type(error).__name__}: {lines[0][:600]}"


def main(load: Callable[[str], Model]) -> None:
    parent = runpy.run_path(str(Path(__file__).parents[1] / "common/serving.py"))["Parent"]()
    try:
        model = load(sys.argv[1])
        parent.send(b"")
        for body in parent.requests():
            drums = model(np.frombuffer(body, np.float32).reshape(-1, 2))
            parent.send(np.asarray(drums, np.float32).tobytes())
    except Exception as error:
        parent.send(_cause(error))
