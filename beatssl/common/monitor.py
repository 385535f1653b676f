"""The live view of a job: TensorBoard logs, and a cluster's metrics once there is one."""

import contextlib
import os
import tempfile
import time
from collections.abc import Iterator, Mapping
from typing import Protocol

from beatssl.common import storage
from beatssl.common.units import Seconds, Uri


class Metrics(Protocol):
    def add(self, name: str, amount: float, **tags: str) -> None: ...
    def set(self, name: str, value: float, stage: str) -> None: ...


class Monitor:
    def __init__(self, folder: Uri | None, stack: contextlib.ExitStack) -> None:
        self.metrics: Metrics | None = None
        self._folder, self._stack = folder, stack
        self._writer: _Events | None = None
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
        if self.metrics:
            for name, value in values.items():
                self.metrics.set(name, value, stage)
        if self._writer:
            step = int(values.pop("step"))
            self._writer.write({f"{stage}/{name}": value for name, value in values.items()}, step)


class _Events:
    """TensorBoard's log. On a full disk the usual writer's thread dies, which hangs the job."""

    def __init__(self, folder: str) -> None:
        from tensorboardX.event_file_writer import EventsWriter

        os.makedirs(folder, exist_ok=True)
        self._file = EventsWriter(os.path.join(folder, "events"))

    def write(self, values: Mapping[str, float], step: int) -> None:
        from tensorboardX.proto.event_pb2 import Event

        event = Event(step=step, wall_time=time.time())
        for tag, value in values.items():
            event.summary.value.add(tag=tag, simple_value=value)
        with contextlib.suppress(OSError):  # the next checkpoint reports a full disk
            self._file.write_event(event)
            self._file.flush()

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._file.close()


@contextlib.contextmanager
def _tensorboard(folder: Uri) -> Iterator[_Events]:
    """Object storage cannot be appended to, so its logs are kept here and copied at the end."""
    with contextlib.ExitStack() as stack:
        local = folder
        if storage.is_remote(folder):
            local = stack.enter_context(tempfile.TemporaryDirectory())
            stack.callback(_upload, local, folder)
        yield stack.enter_context(contextlib.closing(_Events(local)))


def _upload(local: str, folder: Uri) -> None:
    for name in os.listdir(local):
        storage.write_bytes(
            storage.join(folder, name), storage.read_bytes(os.path.join(local, name))
        )
