"""Checks of `out` and `store` that write to neither."""

import os
import shutil

from beatssl.common import storage
from beatssl.common.units import Uri
from beatssl.errors import ConfigError
from beatssl.job import Job
from beatssl.store import Store


def _nearest_existing(path: str) -> str:
    while not os.path.lexists(path):
        path = os.path.dirname(path)
    return path


def _require_writable(place: Uri) -> None:
    if storage.is_remote(place):  # only a write would tell
        return
    folder = _nearest_existing(place)
    if not os.path.isdir(folder):
        raise ConfigError(f"{place}: cannot be made, as {folder} is not a folder")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise ConfigError(f"{place}: no permission to write in {folder}")


def free_bytes(place: Uri) -> int | None:
    return None if storage.is_remote(place) else shutil.disk_usage(_nearest_existing(place)).free


def check_places(job: Job) -> None:
    """Refuse a `store` or an `out` that the job could not write."""
    if job.store and "prepare" in job.plan:
        _require_writable(job.store)
        if not Store.exists(job.store):
            storage.require_unused(job.store, "store")
    if job.out:
        _require_writable(job.out)
