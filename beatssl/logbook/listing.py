"""Finds the runs under some folders, and describes each in one row."""

import os
import posixpath
import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import yaml

from beatssl.common import storage
from beatssl.common.secrets import without_secrets
from beatssl.common.storage import claims, objects
from beatssl.common.storage.retry import IOPool
from beatssl.common.units import Uri
from beatssl.errors import ConfigError, DataError, StorageError
from beatssl.logbook import status
from beatssl.logbook.figures import curves_of, flat, scores_of

Row = dict[str, Any]
Files = dict[str, float]
"""The time at which each file in a folder was last changed."""

_REQUESTS_AT_ONCE = 32
_NOT_COMPARED = ("out", "recipe", "from", "versions.", "recipe_settings", "log")
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def _contents(folder: Uri) -> tuple[Files, list[str]]:
    """List the files and the subfolders of a folder, with one request."""
    if storage.is_remote(folder):
        infos = objects.Object(folder, *storage.filesystem(folder)).listing(recursive=False)
        files = {info.base_name: (info.mtime_ns or 0) / 1e9 for info in infos if info.is_file}
        return files, [info.base_name for info in infos if not info.is_file]
    with storage.reading(folder):
        entries = list(os.scandir(folder))
    files = {entry.name: _changed(entry) for entry in entries if entry.is_file()}
    return files, [entry.name for entry in entries if entry.is_dir()]


def _changed(entry: os.DirEntry[str]) -> float:
    return storage.stat(entry.path).modified / 1e9  # a running job's file may have just gone


def _row(folder: Uri, files: Files) -> Row | None:
    """Describe the run in a folder that has a `config.yaml`, unless that is another program's."""

    def read(name: str) -> dict[str, Any]:
        return storage.read_json(storage.join(folder, name)) if name in files else {}

    config = yaml.load(storage.read_bytes(storage.join(folder, "config.yaml")), _LOADER)
    if not isinstance(config, dict) or "versions" not in config:
        return None
    noted = read(status.FILE_NAME)
    scores = noted.get("scores") if noted.get("state") == "finished" else None
    metrics = {} if scores else read("metrics.json")  # which can be large
    # Earlier releases noted no status. They wrote the report last, and timed only training.
    state = noted.get("state") or ("finished" if "report.html" in files else "stopped")
    trained = {stage: record.get("seconds", 0) for stage, record in curves_of(metrics)}
    seconds = noted.get("seconds", sum(trained.values()))
    claimed = max((at for name, at in files.items() if name.endswith(".claim")), default=0)
    if time.time() - claimed < claims.LEASE:
        seconds += max(claimed - files.get(status.FILE_NAME, claimed), 0) * (state == "running")
        state = "running"
    elif state == "running":  # it was killed
        state = "stopped"
    if config.get("store") == f"{config.get('out')}/store":
        config["store"] = None
    return {
        "state": state,
        "error": noted.get("error"),
        "recipe": config["recipe"],
        "from": config.get("from") and without_secrets(config["from"]),
        "began": noted.get("began") or status.iso_time(min(files.values())),
        "seconds": round(seconds, 1),
        "scores": scores or scores_of(metrics),
        "settings": {k: v for k, v in flat(config).items() if not k.startswith(_NOT_COMPARED)},
    }


def _visit(folder: Uri) -> tuple[Row | None, list[Uri]]:
    """Give the row of the run in a folder, or else the folders in which to look further."""
    empty = dict.fromkeys(("state", "error", "recipe", "from", "began", "seconds"))
    blank: Row = {"run": without_secrets(folder), **empty, "scores": {}, "settings": {}}
    try:
        files, folders = _contents(folder)
        if "config.yaml" in files and (row := _row(folder, files)):
            return blank | row, []
    except StorageError:
        raise
    except (DataError, yaml.YAMLError, LookupError, TypeError, AttributeError) as error:
        return blank | {"state": "unreadable", "error": " ".join(str(error).split())}, []
    return None, [storage.join(folder, name) for name in folders if not name.startswith(".")]


def _varying(rows: Sequence[Row]) -> set[str]:
    """List the keys that the rows set differently. A key that a row lacks does not count."""
    values = {(key, str(value)) for row in rows for key, value in row["settings"].items()}
    return {key for key, count in Counter(key for key, _ in values).items() if count > 1}


def list_runs(folders: Sequence[Uri]) -> list[Row]:
    """Describe each run in or under `folders`, in the order of their paths.

    A row's `settings` are those that differ among the runs of its recipe or, if it is the only
    one, among all runs.
    """
    level, rows, seen = list(map(storage.absolute, folders)), list[Row](), set[Uri]()
    for folder in (folder for folder in level if not storage.is_dir(folder)):
        raise ConfigError(f"{without_secrets(folder)}: no such folder")
    with IOPool(_REQUESTS_AT_ONCE) as pool:
        each = pool.map if any(map(storage.is_remote, level)) else map
        while level:
            real = {f if storage.is_remote(f) else os.path.realpath(f): f for f in level}
            visited = list(each(_visit, [f for place, f in real.items() if place not in seen]))
            seen |= real.keys()
            rows += [row for row, _ in visited if row]
            level = [folder for _, below in visited for folder in below]
    groups = defaultdict(list)
    for row in rows:
        groups[row["recipe"]].append(row)
    among_all = _varying(rows)
    for group in groups.values():
        keys = _varying(group) if group[1:] else among_all
        for row in group:
            row["settings"] = {k: v for k, v in row["settings"].items() if k in keys}
    return sorted(rows, key=lambda row: posixpath.split(row["run"]))
