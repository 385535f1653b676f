"""A job is its recipe, then its own keys, then `KEY=VALUE` overrides."""

import contextlib
import os
from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import ValidationError

from beatssl.common import progress, storage
from beatssl.common.import_paths import import_paths_in, require_trust
from beatssl.common.invisible import trimmed
from beatssl.common.settings import differences, explain
from beatssl.common.units import Uri
from beatssl.errors import ConfigError
from beatssl.job.adaptation import with_adaptation, with_overrides_obeyed
from beatssl.job.recipes import DEFAULT_RECIPE, SECTIONS, find_recipe, recipe_names, usual_start
from beatssl.job.run_folder import config_in, earlier_run
from beatssl.job.schema import GivenKeys, Job
from beatssl.job.start import before_labels, inherited_decoder, starts_from_bundled
from beatssl.job.upgrade import upgraded
from beatssl.job.yaml_files import parse_yaml, read_mapping
from beatssl.models.description import BUNDLED, BUNDLED_FOLDERS, read_description
from beatssl.pipeline.view import View

__all__ = ["DEFAULT_RECIPE", "load_job", "make_job", "recipe_names", "vary", "views_of"]

_NUMBERED = sorted(name for name in BUNDLED_FOLDERS if name.startswith(f"{BUNDLED}-"))
_PATH_KEYS = ("out", "store", "from")
_SOURCES_OF_A_MODEL = ("from", "audio", "store", "labelled")


# A section of these that names another kind starts afresh: the old kind's keys would not apply.
_SECTIONS_OF_A_KIND = ("features", "separator", "encoder", "method")


def _merge(base: Mapping[str, Any], update: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in update.items():
        old = merged.get(key)
        if isinstance(old, dict) and isinstance(value, dict):
            renamed = old.get("name", value.get("name")) != value.get("name", old.get("name"))
            merged[key] = value if renamed and key in _SECTIONS_OF_A_KIND else _merge(old, value)
        elif value is not None or not isinstance(old, dict):  # an empty section changes nothing
            merged[key] = value
    return merged


def _nested(key: str, value: Any) -> dict[str, Any]:
    for name in reversed(key.split(".")):
        value = {name: value}
    return value


def _override(text: str) -> dict[str, Any]:
    key, equals, raw = map(trimmed, text.partition("="))
    if not equals or not key:
        raise ConfigError(f"'{text}' is not KEY=VALUE")
    # A folder may be called 2024 or 'a: b'.
    value: Any = raw if key in _PATH_KEYS and raw not in ("", "null") else parse_yaml(raw, text)
    return _nested(key, value)


def make_job(values: Mapping[str, Any], overrides: Sequence[str] = (), source: str = "") -> Job:
    """Make a checked `Job` from the keys of a job file and from `KEY=VALUE` overrides.

    Raises `ConfigError` for a wrong key or value; `source` is the file to name in it.

    >>> make_job({"audio": "music", "out": "runs/first"}, ["pretrain.steps=500"]).pretrain.steps
    500
    """
    own = {key: value for key, value in upgraded(values).items() if key != "versions"}
    changes: dict[str, Any] = {}
    for text in overrides:
        change = _override(text)
        if "recipe" in change:
            own.pop("recipe_settings", None)
        own, changes = _merge(own, change), _merge(changes, change)
    own = with_overrides_obeyed(own, changes)
    if not own.get("from") and (usual := usual_start(own.get("recipe"))):
        own["from"] = usual
    if not any(map(own.get, _SOURCES_OF_A_MODEL)) and (own.get("track") or own.get("test")):
        own["from"] = BUNDLED
    # Loading a job asks nothing of object storage; `as_begun` does that when the job runs.
    earlier = {} if storage.is_remote(str(own.get("out"))) else earlier_run(own.get("out"))
    job = _job_from_fitting_model(own, earlier, source)
    job._given = GivenKeys(None if earlier else own)
    return job


def _job_from_fitting_model(own: dict[str, Any], earlier: Mapping[str, Any], source: str) -> Job:
    """Make the job. There `bundled` is the model that its run began with, or that its keys fit."""
    if not starts_from_bundled(own := before_labels(own, earlier)):
        return _job_of(own, earlier, source)
    if earlier.get("from") in _NUMBERED:
        return _job_of(own | {"from": earlier["from"]}, earlier, source)
    try:
        return _job_of(own, earlier, source)
    except ConfigError:
        for name in reversed(_NUMBERED):  # its keys may be those of an earlier model's recipe
            with contextlib.suppress(ConfigError):
                job = _job_of(own | {"from": name}, earlier, source)
                progress.say(f"These settings fit only {name}, so the job starts from that.")
                return job
        raise


def _job_of(own: Mapping[str, Any], earlier: Mapping[str, Any], source: str) -> Job:
    trust = own.get("trust_code") is True or import_paths_in(own)
    start = read_description(own["from"], trust) if isinstance(own.get("from"), str) else None
    recipe = find_recipe(own, start)
    base, fixed = dict(recipe.settings), {}
    if start:
        fixed = start.spec.model_dump(mode="json", include={"features", "encoder"})
        base |= fixed | start.spec.model_dump(mode="json", include={"separator"}, exclude_none=True)
        if start.labelled_tracks and start.spec.head:  # go on with its task and its decoder
            base = _merge(base, {"finetune": {"head": start.spec.head.model_dump(mode="json")}})
            base["decoder"] = inherited_decoder(start.spec.decoder, own).model_dump(mode="json")
    named = {"recipe": recipe.name, "recipe_settings": recipe.settings if recipe.source else None}
    if earlier and all(earlier.get(key) == value for key, value in named.items()):
        base = _merge(base, {name: earlier.get(name) for name in SECTIONS if name in earlier})
        allowed = trust is True or {*trust, *import_paths_in(recipe.settings)}
        require_trust(own["out"], import_paths_in(_merge(base, own)), allowed)
    merged = with_adaptation(_merge(base, own), base, own)
    if recipe.stored:
        require_trust(str(recipe.source), import_paths_in(merged), trust)
    merged |= named
    try:
        job = Job.model_validate(merged)
    except ValidationError as error:
        if recipe.source and set(error.errors()[0]["loc"][:1]).intersection(SECTIONS):
            source = f"{source} or {recipe.source}" if source else recipe.source
        raise ConfigError(f"{source and source + ': '}{explain(error, merged)}") from None
    if changed := differences(fixed, job.as_dict()):
        raise ConfigError(f"{job.start}: a model's features and encoder are fixed ({changed[0]})")
    try:
        if "pretrain" in job.plan:
            job.method.check_start(start.spec if start else None)
    except ValueError as error:
        raise ConfigError(f"{job.start or job.recipe}: {error}") from None
    return job


def as_begun(job: Job) -> Job:
    """Give `job` what it takes over from the run that it resumes, if it resumes one.

    That is the run's limit on unreadable files, and all its settings if an earlier release began
    it. The job's own keys go before both.
    """
    if not (config := config_in(job.out)):
        return job
    own = job._given.keys
    if own and "begun_by" in config["versions"] and _job_from_fitting_model(own, {}, "") == job:
        job = _job_from_fitting_model(own, config, "")
    if "max_unreadable" in job.cluster.model_fields_set:
        return job
    limit = {"max_unreadable": config["cluster"]["max_unreadable"]}
    return job.model_copy(update={"cluster": job.cluster.model_copy(update=limit)})


def vary(job: Job, settings: Mapping[str, Any]) -> Job:
    """Give `job` with other values for some dotted keys."""
    base = values = job.as_dict()
    own: dict[str, Any] = {}
    for key, value in settings.items():
        values, own = (_merge(part, _nested(key, value)) for part in (values, own))
    return job.changed(with_adaptation(values, base, own))


def views_of(recipe: str, job: Job) -> list[View]:
    """List what another recipe would store of `job`'s audio, with the same separator."""
    inputs = {k: v for k, v in job.as_dict().items() if k in ("audio", "store", "separator")}
    other = make_job(inputs | {"recipe": recipe, "stages": "prepare"})
    return [view for view in (other.method.pretrains and other.view, other.plain_view) if view]


def load_job(path: Uri | os.PathLike[str], overrides: Sequence[str] = ()) -> Job:
    """Read the `Job` in a YAML file, and apply `KEY=VALUE` overrides.

    Raises `ConfigError` for a wrong key or value. Nothing is started or written:

        job = beatssl.load_job("job.yaml", ["pretrain.steps=500", "out=runs/short"])
    """
    path = os.fspath(path)
    return make_job(read_mapping(path, "job", "out: runs/first"), overrides, path)
