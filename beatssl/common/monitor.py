"""The live view of a job: TensorBoard logs, and a cluster's metrics once there is one."""

import contextlib
import os
import time
from collections.abc import Callable, Mapping
from typing import Protocol

from beatssl.common.logs import log_folder
from beatssl.common.units import Seconds, Uri


class Metrics(Protocol):
    def add(self, name: str, amount: float, **tags: str) -> None: ...
    def set(self, name: str, value: float, stage: str) -> None: ...


class Monitor:
    """Sends a job's figures to TensorBoard, and to the cluster's metrics if there are any."""

    def __init__(self, folder: Uri | None, stack: contextlib.ExitStack) -> None:
        self.metrics: Metrics | None = None
        self.listener: Callable[[str, Mapping[str, float]], None] = lambda stage, record: None
        self._folder, self._stack = folder, stack
        self._writer: _Events | None = None
        self._best: dict[str, float] = {}

    def file(self, seconds: Seconds, rejected: str | None) -> None:
        """Count one more file that has been through the pipeline."""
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
        self.listener(stage, dict(values))
        if self.metrics:
            for name, value in values.items():
                self.metrics.set(name, value, stage)
        step = int(values.pop("step"))
        self.plot({f"{stage}/{name}": value for name, value in values.items()}, step)

    def plot(self, values: Mapping[str, float], step: int = 0) -> None:
        """Write figures to TensorBoard alone."""
        if self._writer is None and self._folder and values:
            self._writer = _Events(self._stack.enter_context(log_folder(self._folder)))
            self._stack.callback(self._writer.close)
        if self._writer:
            self._writer.write(values, step)


class _Events:
    """Writes TensorBoard's log. On a full disk the usual writer's thread dies and hangs the job."""

    def __init__(self, folder: str) -> None:
        from tensorboardX.event_file_writer import EventsWriter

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
