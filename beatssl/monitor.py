"""The live view of a job: TensorBoard logs, and a cluster's metrics once there is one."""

import contextlib
import os
import tempfile
from collections.abc import Iterator, Mapping
from typing import Any, Protocol

from beatssl import storage
from beatssl.units import Seconds, Uri

_FLUSH_EVERY = 10  # seconds


class Metrics(Protocol):
    def add(self, name: str, amount: float, **tags: str) -> None: ...
    def set(self, name: str, value: float, stage: str) -> None: ...


class Monitor:
    def __init__(self, folder: Uri | None, stack: contextlib.ExitStack) -> None:
        self.metrics: Metrics | None = None
        self._folder, self._stack = folder, stack
        self._writer: Any = None
        self._best: dict[str, float] = {}

    def file(self, seconds: Seconds, rejected: str | None) -> None:
        """One more file has been through the pipeline."""
        if self.metrics:
            self.metrics.add("audio_seconds", seconds)
            if rejected:
                self.metrics.add("rejected_files", 1, reason=rejected)

    def trial(self, number: int, status: str, score: float | None) -> None:
        if self.metrics:
            self.metrics.add("trials", 1, status=status)
        if score is not None:
            self.record("sweep", {"step": number, "val_score": score})

    def record(self, stage: str, record: Mapping[str, float]) -> None:
        values = dict(record)
        if "val_score" in values:
            best = max(values["val_score"], self._best.get(stage, 0.0))
            values["best_score"] = self._best[stage] = best
        if self._writer is None and self._folder:
            self._writer = self._stack.enter_context(_tensorboard(self._folder))
        for name, value in values.items():
            if self.metrics:
                self.metrics.set(name, value, stage)
            if self._writer and name != "step":
                self._writer.add_scalar(f"{stage}/{name}", value, int(values["step"]))


@contextlib.contextmanager
def _tensorboard(folder: Uri) -> Iterator[Any]:
    """Object storage cannot be appended to, so its logs are kept here and copied at the end."""
    from tensorboardX import SummaryWriter

    with contextlib.ExitStack() as stack:
        local = folder
        if storage.is_remote(folder):
            local = stack.enter_context(tempfile.TemporaryDirectory())
            stack.callback(_upload, local, folder)
        yield stack.enter_context(SummaryWriter(local, flush_secs=_FLUSH_EVERY))


def _upload(local: str, folder: Uri) -> None:
    for name in os.listdir(local):
        storage.write_bytes(
            storage.join(folder, name), storage.read_bytes(os.path.join(local, name))
        )
