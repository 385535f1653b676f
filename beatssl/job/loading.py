"""A job is its recipe, then its own keys, then `KEY=VALUE` overrides."""

from collections.abc import Mapping, Sequence
from importlib import resources
from typing import Any

from pydantic import ValidationError

from beatssl.common import storage
from beatssl.common.settings import differences, explain, suggest
from beatssl.common.text import read_text
from beatssl.common.units import Uri
from beatssl.errors import ConfigError, DataError
from beatssl.job.schema import Job
from beatssl.job.yaml_files import parse_yaml
from beatssl.models.description import BUNDLED, read_description
from beatssl.pipeline.view import View

DEFAULT_RECIPE = "plp-small"
_RECIPES = resources.files("beatssl") / "recipes"
_PATH_KEYS = ("out", "store", "from")
_SOURCES_OF_A_MODEL = ("from", "audio", "store", "labelled")


def recipe_names() -> list[str]:
    names = (file.name for file in _RECIPES.iterdir())
    return sorted(name.removesuffix(".yaml") for name in names if name.endswith(".yaml"))


def _recipe(name: str) -> dict[str, Any]:
    if name not in recipe_names():
        raise ConfigError(f"unknown recipe '{name}'; {suggest(name, recipe_names())}")
    return parse_yaml((_RECIPES / f"{name}.yaml").read_text("utf-8"), name)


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
    key, equals, raw = text.partition("=")
    if not equals or not key:
        raise ConfigError(f"'{text}' is not KEY=VALUE")
    # A folder may be called 2024 or 'a: b'.
    value: Any = raw if key in _PATH_KEYS and raw not in ("", "null") else parse_yaml(raw, text)
    return _nested(key, value)


def make_job(values: Mapping[str, Any], overrides: Sequence[str] = (), source: str = "") -> Job:
    """A job from the keys of a job file. `source` is the file to name in an error."""
    own = {key: value for key, value in values.items() if key != "versions"}
    for text in overrides:
        own = _merge(own, _override(text))
    if not any(map(own.get, _SOURCES_OF_A_MODEL)) and (own.get("track") or own.get("test")):
        own["from"] = BUNDLED
    start = read_description(own["from"]) if isinstance(own.get("from"), str) else None
    own["recipe"] = str(own.get("recipe") or (start and start.recipe) or DEFAULT_RECIPE)
    base, fixed = _recipe(own["recipe"]), {}
    if start:
        fixed = start.spec.model_dump(mode="json", include={"features", "encoder"})
        base |= fixed | start.spec.model_dump(mode="json", include={"separator"}, exclude_none=True)
        if start.labelled_tracks and start.spec.head:  # go on with its task and its decoder
            base = _merge(base, {"finetune": {"head": start.spec.head.model_dump(mode="json")}})
            base["decoder"] = start.spec.decoder.model_dump(mode="json")
    merged = _merge(base, own)
    try:
        job = Job.model_validate(merged)
    except ValidationError as error:
        raise ConfigError(f"{source and source + ': '}{explain(error, merged)}") from None
    if changed := differences(fixed, job.as_dict()):
        raise ConfigError(f"{job.start}: a model's features and encoder are fixed ({changed[0]})")
    return job


def vary(job: Job, settings: Mapping[str, Any]) -> Job:
    """`job` with other values for some dotted keys."""
    values = job.as_dict()
    for key, value in settings.items():
        values = _merge(values, _nested(key, value))
    return job.changed(values)


def views_of(recipe: str, job: Job) -> list[View]:
    """What another recipe would store of `job`'s audio, with the same separator."""
    inputs = {k: v for k, v in job.as_dict().items() if k in ("audio", "store", "separator")}
    other = make_job(inputs | {"recipe": recipe, "stages": "prepare"})
    return [view for view in (other.method.pretrains and other.view, other.plain_view) if view]


def load_job(path: Uri, overrides: Sequence[str] = ()) -> Job:
    if not storage.is_file(path):
        raise ConfigError(f"{path}: no such job file")
    try:
        values = parse_yaml(read_text(path), path)
    except DataError as error:
        raise ConfigError(str(error)) from error
    if not isinstance(values, dict):
        raise ConfigError(f"{path}: a job file is a mapping of keys, such as `out: runs/first`")
    return make_job(values, overrides, path)
