"""The engine that keeps Spleeter's interpreter alive as a child process."""

from pathlib import Path

from beatssl.common.units import Seconds
from beatssl.separation.child import ChildEngine
from beatssl.separation.spleeter import worker

_RATE = 44100
_PATCH = 512 * 1024
"""Samples that the network takes at once. Its input is padded to a whole number of patches."""
_LEAD = 4096
"""Samples of silence that Spleeter puts before its input."""


class SpleeterEngine(ChildEngine):
    title = "Spleeter"
    sample_rate = _RATE
    chunk_seconds = (3 * _PATCH - _LEAD) / _RATE

    def __init__(self, python: Path, checkpoint: Path, timeout: Seconds) -> None:
        self._checkpoint = checkpoint
        # -I keeps our PYTHONPATH, and with it our numpy, out of Spleeter's interpreter.
        command = [str(python), "-I", worker.__file__, str(checkpoint)]
        variables = {"CUDA_VISIBLE_DEVICES": "", "TF_CPP_MIN_LOG_LEVEL": "2"}
        super().__init__(command, variables, timeout)

    def _refusal(self, cause: str) -> str:
        return f"{self._checkpoint}: Spleeter cannot load it ({cause})"
