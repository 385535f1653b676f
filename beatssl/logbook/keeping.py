"""Keeps a run's status, and its logging services, up to date while a job works on it."""

import contextlib
import hashlib
import operator
import os
import posixpath
import tempfile
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from beatssl.common import storage
from beatssl.common.monitor import Monitor
from beatssl.common.units import Seconds, Uri
from beatssl.logbook.courier import Courier, Errand
from beatssl.logbook.figures import curves_of, flat, scores_of, trials_of
from beatssl.logbook.services import SERVICES, Entry, Service
from beatssl.logbook.status import State, Status

_PATIENCE: Seconds = 120.0
_PATIENCE_AFTER_FAILURE: Seconds = 5.0


def _send_model(folder: Uri, service: Service) -> None:
    with tempfile.TemporaryDirectory() as local:
        for entry in storage.walk(storage.join(folder, "model")):
            copy = os.path.join(local, "model", posixpath.basename(entry.path))
            storage.write_bytes(copy, storage.read_bytes(entry.path))
        if os.listdir(local):
            service.files(local)


def _results(folder: Uri, run: Entry, metrics: Mapping[str, Any]) -> Iterator[Errand]:
    for name, settings, scores in trials_of(metrics):
        own = f"{run.id}-{hashlib.sha256(name.encode()).hexdigest()[:12]}"
        yield operator.methodcaller("trial", Entry(own, name, settings), scores)
    yield lambda service: _send_model(folder, service)
    yield operator.methodcaller("close", "finished", scores_of(metrics))


@contextlib.contextmanager
def keeping_logbook(
    config: Mapping[str, Any],
    metrics: Callable[[], Mapping[str, Any]],
    monitor: Monitor,
    *,
    has_work: bool,
) -> Iterator[None]:
    """Note that the run of `config` is running, and how the block ends.

    The services that its `log` names get the monitor's curves, and at the end the `metrics`.
    """
    status = Status(folder := config["out"])
    if is_timed := has_work or status.values["state"] != "finished":
        status.write("running")
    run = Entry(status.values["id"], posixpath.basename(folder), flat(config))
    local = None if storage.is_remote(folder) else folder
    couriers = [
        Courier(name, SERVICES[name](local), run, list(curves_of(metrics())))
        for name in dict.fromkeys(config["log"])
    ]

    def listen(stage: str, record: Mapping[str, float]) -> None:
        status.renew()
        for courier in couriers:
            courier.points.append((stage, record))

    def end(errands: list[Errand], patience: Seconds) -> None:
        for courier in couriers:
            courier.close(errands)
        for courier in couriers:
            courier.wait(patience)

    monitor.listener = listen
    try:
        yield
    except BaseException as error:
        state: State = "failed" if isinstance(error, Exception) else "stopped"
        status.try_to_write(state, error)
        end([operator.methodcaller("close", state, {})], _PATIENCE_AFTER_FAILURE)
        raise
    if is_timed:
        status.values["scores"] = scores_of(metrics())
        status.write("finished")
    end(list(_results(folder, run, metrics())), _PATIENCE)
