"""Names for processes, by which another on the same machine can tell that one has ended."""

import contextlib
import os
import socket
from pathlib import Path
from typing import NamedTuple, Self


def _machine() -> str:
    """Name the space in which process numbers have a meaning. Containers may share a host name."""
    with contextlib.suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {os.readlink('/proc/self/ns/pid')}"
    return ""


def _state(pid: int) -> tuple[str, str]:
    """Read a process's state and the time at which it started, where Linux shows them."""
    with contextlib.suppress(OSError):
        fields = Path(f"/proc/{pid}/stat").read_text(errors="replace").rpartition(")")[2].split()
        return fields[0], fields[19]
    return "", ""


class Process(NamedTuple):
    """One process of one machine. `started` tells it from a later one with the same number."""

    host: str
    machine: str
    pid: int
    started: str

    @classmethod
    def own(cls) -> Self:
        return cls(socket.gethostname(), _machine(), os.getpid(), _state(os.getpid())[1])

    def is_local(self) -> bool:
        return (self.host, self.machine) == (socket.gethostname(), _machine())

    def has_ended(self) -> bool:
        """Tell whether the process is known to have ended. Of another machine's, nothing is."""
        if not self.is_local():
            return False
        try:
            os.kill(self.pid, 0)
        except OSError as error:  # or else it is another user's
            return isinstance(error, ProcessLookupError)
        state, started = _state(self.pid)
        return state == "Z" or started not in ("", self.started)

    def __str__(self) -> str:
        return f"process {self.pid} on {self.host}"
