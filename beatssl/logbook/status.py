"""`status.json`: a run's identity, its state, and the time that its jobs have taken."""

import contextlib
import time
import uuid
from datetime import UTC, datetime
from typing import Any, Literal

from beatssl.common import storage
from beatssl.common.secrets import without_secrets
from beatssl.common.storage import retry
from beatssl.common.units import Seconds, Uri
from beatssl.errors import BeatsslError

FILE_NAME = "status.json"
State = Literal["running", "finished", "failed", "stopped"]

_RENEW_EVERY: Seconds = 60.0
_PATIENCE: Seconds = 3.0


def iso_time(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="seconds")


class Status:
    """The status of the run in `folder`, as one more job carries it on."""

    def __init__(self, folder: Uri) -> None:
        self._path = storage.join(folder, FILE_NAME)
        new = {"id": uuid.uuid4().hex, "state": None, "began": iso_time(time.time()), "seconds": 0}
        known = storage.read_json(self._path) if storage.is_file(self._path) else {}
        self.values: dict[str, Any] = new | known
        self._written = time.monotonic()

    def write(self, state: State, error: BaseException | None = None) -> None:
        now = time.monotonic()
        seconds, self._written = round(self.values["seconds"] + now - self._written, 1), now
        cause = without_secrets(str(error) or type(error).__name__) if state == "failed" else None
        self.values |= {"state": state, "seconds": seconds, "error": cause}
        storage.write_json(self._path, self.values)

    def try_to_write(self, state: State, error: BaseException | None = None) -> None:
        """Write it if storage answers at once, so as neither to stall a job nor hide its error."""
        with retry.at_most(_PATIENCE if error else 0), contextlib.suppress(BeatsslError):
            self.write(state, error)

    def renew(self) -> None:
        """Note the time now and then, which a job that is killed could not."""
        if time.monotonic() > self._written + _RENEW_EVERY:
            self.try_to_write("running")
