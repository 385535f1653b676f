"""A child process's end of its connection to `beatssl.common.child.Child`.

Spleeter's interpreter runs this too, so it must suit Python 3.8 and import nothing from beatssl.
"""

from __future__ import annotations

import contextlib
import os
import signal
import sys
import threading
import time
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

BUSY = "busy"
"""A message that only renews the parent's patience."""


class Parent:
    """The process that started this one, which does not outlive it.

    While `is_busy` holds, the parent is kept from taking this process's silence for a stall.
    """

    def __init__(self, is_busy: Callable[[], bool] = lambda: False) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
        pid, descriptor = map(int, sys.argv[-2:])
        self._connection, self._turn = Connection(descriptor), threading.Lock()
        threading.Thread(target=self._watch, args=(pid, is_busy), daemon=True).start()

    def _watch(self, pid: int, is_busy: Callable[[], bool]) -> None:
        # Linux's parent-death signal would also fire when only the thread that started us ends.
        while os.getppid() == pid:
            time.sleep(0.3)
            if is_busy():
                self.send(BUSY)
        os._exit(1)

    def send(self, message: Any) -> None:
        with self._turn:
            try:
                self._connection.send(message)
            except ConnectionError:
                os._exit(1)

    def requests(self) -> Iterator[Any]:
        with contextlib.suppress(EOFError, ConnectionError):
            while True:
                yield self._connection.recv()
