"""A separator's network in a child process, so that a crash in it costs only one file."""

import threading
from collections.abc import Mapping, Sequence

import numpy as np

from beatssl.common.child import Child, Lost
from beatssl.common.units import Samples, Seconds
from beatssl.errors import BeatsslError, ConfigError, SeparatorError
from beatssl.separation.base import Engine

TIMEOUT: Seconds = 600.0
"""The time to start, or to separate a chunk, after which a child counts as hung."""


class _Refused(Lost):
    """The child said why it could not go on."""


class ChildEngine(Engine):
    """Runs a separator in a child process, at which threads take turns.

    A chunk whose child is lost goes once to a new one.
    """

    channels = 2
    title: str
    """The separator's name in messages."""

    def __init__(
        self, command: Sequence[str], variables: Mapping[str, str], timeout: Seconds
    ) -> None:
        """Take a `command` that runs `serving.main`, and `variables` for its environment."""
        self._command, self._variables, self._timeout = command, variables, timeout
        self._turn = threading.Lock()
        self._child = self._start()

    def _refusal(self, cause: str) -> str:
        """Word the message for a child that cannot load its model."""
        raise NotImplementedError

    @property
    def pid(self) -> int:
        return self._child.process.pid

    def close(self) -> None:
        """End the child. The next chunk starts another."""
        with self._turn:
            self._child.end()

    def _exchange(self, child: Child, body: bytes | None) -> bytes:
        """Get the reply to a request, or to starting up. Any failure ends the child."""
        try:
            if body is not None:
                child.send(body)
            if isinstance(reply := child.receive(self._timeout), str):
                raise _Refused(reply)
            if len(reply) != len(body or b""):
                raise Lost("the drums are not as long as the mixture")
            return reply
        except BaseException:  # an interrupt, too, would leave a reply unread
            child.end()
            raise

    def _start(self) -> Child:
        for _ in range(2):  # the first may have been killed for lack of memory
            try:
                self._exchange(child := Child(self._command, self._variables, quiet=True), None)
                return child
            except _Refused as error:
                raise ConfigError(self._refusal(str(error))) from None
            except (Lost, OSError) as error:
                cause = str(error)
        raise BeatsslError(f"{self._command[0]}: {self.title} did not start ({cause})")

    def _ask(self, body: bytes) -> bytes:
        if not self._child.is_alive():
            self._child = self._start()
        return self._exchange(self._child, body)

    def drums(self, mixture: Samples) -> Samples:
        body = mixture.T.astype(np.float32, copy=False).tobytes()
        with self._turn:
            try:
                reply = self._ask(body)
            except Lost:
                try:
                    reply = self._ask(body)
                except Lost as error:
                    message = f"{self.title} failed twice on one chunk ({error})"
                    raise SeparatorError(message) from None
        return np.frombuffer(reply, np.float32).reshape(-1, 2).T.copy()
