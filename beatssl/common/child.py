"""A child process for work that may crash or stall, so that this costs only the file at hand.

`multiprocessing` cannot start another interpreter, such as Spleeter's, and its pools neither time
out one task nor say how a process died.
"""

import contextlib
import os
import signal
import socket
import subprocess
import tempfile
import weakref
from collections.abc import Mapping, Sequence
from multiprocessing.connection import Connection
from typing import IO, Any

from beatssl.common.serving import BUSY
from beatssl.common.units import Seconds

_BUFFER_BYTES = 4 * 2**20
_DYING: Seconds = 5.0  # it may be stuck on a dead mount


class Lost(Exception):
    """The child is gone. The message says how it ended."""


class Stalled(Lost):
    """The child gave no answer in time, and was ended."""


def _end(
    owner: int, process: subprocess.Popen[bytes], connection: Connection, log: IO[bytes] | None
) -> str:
    """Stop a child, and say how it ended."""
    connection.close()
    with log or contextlib.nullcontext():
        if owner != os.getpid():  # a fork has only a copy
            return ""
        process.kill()
        try:
            code = process.wait(_DYING)
        except subprocess.TimeoutExpired:
            return "stuck"
        ending = (code < 0 and signal.strsignal(-code)) or f"exit status {code}"
        if log is None:
            return ending
        log.seek(0)
        return ": ".join([ending, *log.read().decode(errors="replace").strip().splitlines()[-1:]])


class Child:
    """Runs a `command` that makes a `serving.Parent`, and exchanges pickled messages with it.

    What a `quiet` child prints is not shown, except that its last line goes into `Lost`.
    """

    def __init__(
        self, command: Sequence[str], variables: Mapping[str, str], *, quiet: bool = False
    ) -> None:
        log = tempfile.TemporaryFile() if quiet else None  # noqa: SIM115
        near, far = socket.socketpair()
        with near, far:
            far.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)
            self.process = subprocess.Popen(
                [*command, str(os.getpid()), str(far.fileno())],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env={**os.environ, **variables},
                pass_fds=[far.fileno()],
            )
            self._connection = Connection(near.detach())
        self.end = weakref.finalize(self, _end, os.getpid(), self.process, self._connection, log)

    def is_alive(self) -> bool:
        return self.end.alive and self.process.poll() is None

    def send(self, message: Any) -> None:
        try:
            self._connection.send(message)
        except OSError:
            raise self._lost() from None

    def receive(self, patience: Seconds) -> Any:
        """Give the next message. Raises `Lost`, or `Stalled` after `patience` with no sign."""
        try:
            while self._connection.poll(patience):
                if not isinstance(message := self._connection.recv(), str) or message != BUSY:
                    return message
        except (EOFError, OSError):
            raise self._lost() from None
        self.end()
        raise Stalled(f"no answer in {patience:g} s")

    def _lost(self) -> Lost:
        with contextlib.suppress(subprocess.TimeoutExpired):  # so that its own status is told
            self.process.wait(_DYING)
        return Lost(self.end())
