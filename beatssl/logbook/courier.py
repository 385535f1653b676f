"""Carries a run's figures to a logging service in a thread, so that training never waits."""

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence

from beatssl.common import progress
from beatssl.common.secrets import without_secrets
from beatssl.common.units import Seconds
from beatssl.logbook.services import Entry, Point, Service

Errand = Callable[[Service], None]

_EVERY: Seconds = 5.0
_LAST_FAILURES = 3


class Courier:
    """Sends points as they come, and keeps them for as long as the service is down.

    `earlier` are the points from before this job, which are sent if the service lacks them.
    """

    def __init__(self, name: str, service: Service, run: Entry, earlier: Sequence[Point]) -> None:
        self.points: deque[Point] = deque()
        self._name, self._service, self._run, self._earlier = name, service, run, earlier
        self._is_open = self._has_warned = self._is_whole = False
        self._errands: Sequence[Errand] = ()
        self._closing, self._answered = threading.Event(), 0.0
        self._thread = threading.Thread(target=self._work, name=name, daemon=True)
        self._thread.start()

    def _catch_up(self, service: Service) -> None:
        if not self._is_open:
            known = service.open(self._run)
            lacking = [p for p in self._earlier if p[1]["step"] > known.get(f"{p[0]}/step", -1)]
            self.points.extendleft(reversed(lacking))
            self._is_open = True
        if count := len(self.points):
            service.curves([self.points[index] for index in range(count)])
            for _ in range(count):
                self.points.popleft()

    def _try(self, errand: Errand) -> bool:
        try:
            errand(self._service)
        except Exception as error:  # each client has errors of its own
            if not self._has_warned:
                cause = without_secrets(" ".join(str(error).split()))[:200]
                progress.say(f"Warning: cannot log to {self._name} ({cause}); the job goes on.")
            self._has_warned = True
            return False
        self._answered = time.monotonic()
        return True

    def _work(self) -> None:
        while not self._closing.is_set():
            self._try(self._catch_up)
            self._closing.wait(_EVERY)
        failures = int(not self._try(self._catch_up))
        for errand in self._errands if self._is_open else ():
            if failures < _LAST_FAILURES or errand is self._errands[-1]:
                failures += not self._try(errand)
        self._is_whole = not failures

    def close(self, errands: Sequence[Errand]) -> None:
        """Have the last errands run, of which the very last ends the run."""
        self._errands, self._answered = errands, time.monotonic()
        self._closing.set()

    def wait(self, patience: Seconds) -> None:
        """Wait for the last errands, but no longer than `patience` for any one."""
        while self._thread.is_alive() and time.monotonic() < self._answered + patience:
            self._thread.join(0.1)
        if not self._is_whole:
            progress.say(
                f"Warning: {self._name} lacks part of this run; the same command sends it."
            )
