"""The folder that a job writes, and resumes from."""

import atexit
import contextlib
import functools
import itertools
import platform
import shutil
import tempfile
from collections.abc import Collection
from importlib import metadata
from typing import Any, Self

import yaml

from beatssl.common import storage
from beatssl.common.settings import differences
from beatssl.common.storage import claims
from beatssl.common.text import read_text
from beatssl.common.units import Uri
from beatssl.errors import ConfigError
from beatssl.job.resuming import fixed_settings
from beatssl.job.schema import OWN_STORE, Job
from beatssl.job.upgrade import upgraded
from beatssl.job.yaml_files import parse_yaml
from beatssl.models.description import CURRENT
from beatssl.version import __version__

FORMAT_VERSION = 1
_PRODUCTS = {
    "finetune": ("model", "report.html"),
    "evaluate": ("evaluation.csv", "evaluation.parquet", "report.html"),
    "baselines": ("report.html",),
}
"""What each stage that may be done again leaves in the run, beside its metrics."""


class RunFolder:
    def __init__(self, folder: Uri) -> None:
        self.folder = storage.absolute(folder)
        self.model = self.path("model")
        self.pretrained = self.path("pretrained")
        self.report = self.path("report.html")
        self.log = self.path("ray.log")
        self.cache = self.path("cache")

    def path(self, *names: str) -> Uri:
        return storage.join(self.folder, *names)

    @functools.cached_property
    def scratch(self) -> str:
        """Where Ray Train and Ray Tune keep their own state, from which no run resumes.

        They would not wait through an outage, so this is never on object storage.
        """
        if not storage.is_remote(self.folder):
            return self.path("ray")
        folder = tempfile.mkdtemp(prefix="beatssl-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        return folder

    def claimed(self) -> contextlib.AbstractContextManager[None]:
        """Be the only job on this run. Raises `ClaimError` if another is at work on it."""
        return claims.exclusive(self.folder, "run", "is running it", refuse=True)

    def has_learned(self, stage: str = "") -> bool:
        """Tell whether training has left a checkpoint or a trial's result: any, or a stage's."""
        saved = (entry.path for entry in storage.walk(self.path("checkpoints", stage)))
        has_checkpoint = any(path.endswith("/latest.safetensors") for path in saved)
        has_trials = stage in ("", "sweep", "study") and any(storage.walk(self.path("trials")))
        return has_checkpoint or has_trials

    def check(self, job: Job) -> None:
        """Raise `ConfigError` unless the folder is unused, or holds a run that `job` may resume."""
        if not storage.is_file(self.path("config.yaml")):
            storage.require_unused(self.folder, "run")
            return
        begun, config = self.config(), job.as_dict()
        recorded = any(storage.walk(self.path("inputs")))
        kept = fixed_settings(begun, job, self.metrics(), inputs_recorded=recorded)
        if job.has_own_store and begun["store"] == f"{begun['out']}/{OWN_STORE}":
            kept.pop("store", None)  # it has moved with the run
        changed = differences(kept, config)
        if not changed and kept["sweep"]["space"] != config["sweep"]["space"]:
            changed = ["sweep.space had other keys"]
        if changed:
            raise ConfigError(
                f"{self.folder}: holds a run with another configuration "
                f"({'; '.join(changed[:3])}); choose another folder"
            )

    @classmethod
    def start(cls, job: Job) -> Self:
        """Begin a run, or take up one of the same configuration."""
        assert job.out is not None
        run = cls(job.out)
        run.check(job)
        config, versions = job.as_dict(), config_in(job.out).get("versions", {})
        begun = {key: value for key, value in versions.items() if key == "begun_by"}
        config["versions"] = {
            "run_format": FORMAT_VERSION,
            "beatssl": __version__,
            **CURRENT,
            **begun,
            "python": platform.python_version(),
            **{name: metadata.version(name) for name in ("torch", "ray", "numpy")},
        }
        storage.write_text(run.path("config.yaml"), yaml.safe_dump(config, sort_keys=False))
        return run

    def config(self) -> dict[str, Any]:
        """Read `config.yaml`, upgraded if an earlier release wrote it."""
        path = self.path("config.yaml")
        config = parse_yaml(read_text(path), path) if storage.is_file(path) else None
        if not isinstance(config, dict) or "versions" not in config:
            raise ConfigError(f"{self.folder}: not a beatssl run (it has no config.yaml of one)")
        return upgraded(config)

    def metrics(self) -> dict[str, Any]:
        """Read `metrics.json`, which has one section for each finished stage."""
        path = self.path("metrics.json")
        return storage.read_json(path) if storage.is_file(path) else {}

    def record(self, section: str, values: Any) -> None:
        storage.write_json(self.path("metrics.json"), self.metrics() | {section: values})

    def set_aside(self, stages: Collection[str]) -> Uri | None:
        """Make stages start afresh. If any had finished, give the folder that keeps its results."""
        metrics, kept = self.metrics(), None
        products = [name for stage in stages if stage in metrics for name in _PRODUCTS[stage]]
        if products:
            folders = (self.path("earlier", str(number)) for number in itertools.count(1))
            kept = next(f for f in folders if not storage.is_file(f"{f}/metrics.json"))
            for name in (*dict.fromkeys(products), "metrics.json"):
                self._copy(self.path(name), kept)
        for stage in stages:
            storage.remove(self.path("checkpoints", stage))
        gone = {*stages, "examples"}
        left = {name: section for name, section in metrics.items() if name not in gone}
        storage.write_json(self.path("metrics.json"), left)
        storage.remove_all(map(self.path, dict.fromkeys(products)))
        return kept

    def _copy(self, source: Uri, folder: Uri) -> None:
        for path in [source] if storage.is_file(source) else (e.path for e in storage.walk(source)):
            storage.write_bytes(folder + path.removeprefix(self.folder), storage.read_bytes(path))


def config_in(out: Any) -> dict[str, Any]:
    """Give the configuration of the run in the folder `out`, or `{}` if there is none."""
    if isinstance(out, str) and out:
        with contextlib.suppress(ConfigError):  # no run is there yet
            return RunFolder(out).config()
    return {}


def earlier_run(out: Any) -> dict[str, Any]:
    """Give the configuration of the run in `out` if an earlier release began it, or else `{}`."""
    config = config_in(out)
    return config if "begun_by" in config.get("versions", ()) else {}
