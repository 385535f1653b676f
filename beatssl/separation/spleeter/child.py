"""Spleeter's interpreter as a child process, and the engine that keeps one alive."""

import contextlib
import os
import subprocess
import tempfile
import threading
import weakref
from pathlib import Path
from typing import IO

import numpy as np

from beatssl.common.units import Samples, Seconds
from beatssl.errors import BeatsslError, ConfigError
from beatssl.separation.base import Engine
from beatssl.separation.spleeter import worker

_RATE = 44100
_PATCH = 512 * 1024
"""Samples that the network takes at once. Its input is padded to a whole number of patches."""
_LEAD = 4096
"""Samples of silence that Spleeter puts before its input."""


class _Lost(Exception):
    """The child died, hung or answered out of turn."""


class _Refused(_Lost):
    """The child said why it could not go on."""


def _end(process: subprocess.Popen[bytes], log: IO[bytes]) -> None:
    process.kill()
    process.wait()
    for file in filter(None, [process.stdin, process.stdout, log]):
        with contextlib.suppress(OSError):
            file.close()


class _Child:
    def __init__(self, python: Path, checkpoint: Path, timeout: Seconds) -> None:
        self._timeout = timeout
        self._number = 0
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        # -I keeps our PYTHONPATH, and with it our numpy, out of Spleeter's interpreter.
        self.process = subprocess.Popen(
            [python, "-I", worker.__file__, checkpoint, str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env=os.environ | {"CUDA_VISIBLE_DEVICES": "", "TF_CPP_MIN_LOG_LEVEL": "2"},
        )
        self.end = weakref.finalize(self, _end, self.process, self._log)

    def ask(self, body: bytes | None) -> bytes:
        """The reply to a request, or to starting up. After any failure the child is gone."""
        try:
            return self._exchange(body)
        except BaseException:  # an interrupt, too, would leave a reply in the pipe
            self.end()
            raise

    def _exchange(self, body: bytes | None) -> bytes:
        assert self.process.stdin and self.process.stdout
        late = threading.Event()

        def give_up() -> None:
            late.set()
            self.process.kill()

        timer = threading.Timer(self._timeout, give_up)
        timer.daemon = True
        timer.start()
        try:
            if body is not None:
                self._number += 1
                worker.send(self.process.stdin, self._number, body)
            reply, failed = worker.receive(self.process.stdout, self._number)
        except (EOFError, OSError):
            cause = f"no answer in {self._timeout:g} s" if late.is_set() else self._last_words()
            raise _Lost(cause) from None
        except ValueError as error:
            raise _Lost(str(error)) from None
        finally:
            timer.cancel()
        if failed:
            raise _Refused(reply.decode(errors="replace"))
        if len(reply) != len(body or b""):
            raise _Lost("the drums are not as long as the mixture")
        return reply

    def _last_words(self) -> str:
        status = self.process.wait()
        self._log.seek(0)
        lines = self._log.read().decode(errors="replace").strip().splitlines()
        ending = f"killed by signal {-status}" if status < 0 else f"exit status {status}"
        return ": ".join([ending, *lines[-1:]])


class SpleeterEngine(Engine):
    """Threads take turns at one child. A chunk whose child is lost goes once to a new one."""

    sample_rate = _RATE
    channels = 2
    chunk_seconds = (3 * _PATCH - _LEAD) / _RATE

    def __init__(self, python: Path, checkpoint: Path, timeout: Seconds) -> None:
        self._python, self._checkpoint, self._timeout = python, checkpoint, timeout
        self._turn = threading.Lock()
        self._child = self._start()

    @property
    def pid(self) -> int:
        return self._child.process.pid

    def close(self) -> None:
        """End the child. The next chunk starts another."""
        with self._turn:
            self._child.end()

    def _start(self) -> _Child:
        try:
            child = _Child(self._python, self._checkpoint, self._timeout)
            child.ask(None)
        except _Refused as error:
            raise ConfigError(f"{self._checkpoint}: Spleeter cannot load it ({error})") from None
        except (_Lost, OSError) as error:
            raise BeatsslError(f"{self._python}: Spleeter did not start ({error})") from None
        return child

    def _ask(self, body: bytes) -> bytes:
        if not self._child.end.alive or self._child.process.poll() is not None:
            self._child = self._start()
        return self._child.ask(body)

    def drums(self, mixture: Samples) -> Samples:
        body = mixture.T.astype(np.float32, copy=False).tobytes()
        with self._turn:
            try:
                reply = self._ask(body)
            except _Lost:
                try:
                    reply = self._ask(body)
                except _Lost as error:
                    message = f"{self._python}: Spleeter failed twice on one chunk ({error})"
                    raise BeatsslError(message) from None
        return np.frombuffer(reply, np.float32).reshape(-1, 2).T.copy()
