"""Where a job's recipe comes from: the package, a file, or the copy in a run or a model."""

import json
import posixpath
from collections.abc import Mapping
from importlib import resources
from typing import Any, NamedTuple

from beatssl.common import storage
from beatssl.common.settings import suggest
from beatssl.errors import ConfigError
from beatssl.job.merging import merge
from beatssl.job.run_folder import RunFolder
from beatssl.job.schema import PRETRAINING_SECTIONS
from beatssl.job.yaml_files import parse_yaml, read_mapping
from beatssl.models.description import Description

DEFAULT_RECIPE = "plp-small"
_RECIPES = resources.files("beatssl") / "recipes"
SECTIONS = (*PRETRAINING_SECTIONS, "finetune", "sweep", "decoder")


class Recipe(NamedTuple):
    name: str
    settings: dict[str, Any]
    source: str | None = None
    """The file, run or model that it was read from; None for one of the package's."""
    stored: bool = False
    """Whether a run or a model supplied it, so that the user may never have seen it."""


def recipe_names() -> list[str]:
    names = (file.name for file in _RECIPES.iterdir())
    return sorted(name.removesuffix(".yaml") for name in names if name.endswith(".yaml"))


def _built_in(name: str) -> Recipe:
    if name not in recipe_names():
        raise ConfigError(f"unknown recipe '{name}'; {suggest(name, recipe_names())}")
    return Recipe(
        name, _whole(parse_yaml((_RECIPES / f"{name}.yaml").read_text("utf-8"), name), name)
    )


def _whole(settings: dict[str, Any], source: str) -> dict[str, Any]:
    """Lay a recipe's sections over those of the package's recipe that it `extends`, if any."""
    if (parent := settings.pop("extends", None)) is None:
        return settings
    if parent not in recipe_names():
        raise ConfigError(
            f"{source}: extends an unknown recipe; {suggest(str(parent), recipe_names())}"
        )
    return merge({k: v for k, v in _built_in(parent).settings.items() if k in SECTIONS}, settings)


def usual_start(recipe: Any) -> str | None:
    """Name the model that one of the package's recipes starts from, unless a job names another."""
    return _built_in(recipe).settings.get("from") if recipe in recipe_names() else None


def _checked(name: str, settings: Any, source: str, *, stored: bool = False) -> Recipe:
    if not isinstance(settings, dict):
        raise ConfigError(f"{source}: a recipe is a mapping of keys")
    for key in settings:
        if key not in SECTIONS:
            raise ConfigError(
                f"{source}: a recipe has no key '{key}'; {suggest(str(key), SECTIONS)}"
            )
    # As a run and a model will give it back.
    return Recipe(name, json.loads(json.dumps(settings, default=str)), source, stored)


def _kept_by_run(name: str, out: Any) -> Recipe | None:
    if not isinstance(out, str) or not storage.is_file(path := RunFolder(out).path("config.yaml")):
        return None
    config = RunFolder(out).config()
    if config.get("recipe") != name or config.get("recipe_settings") is None:
        return None
    return _checked(name, config["recipe_settings"], path, stored=True)


def find_recipe(keys: Mapping[str, Any], start: Description | None) -> Recipe:
    """Find the recipe that a job's own `keys` name, or else that of the model it starts from.

    A file that has gone is replaced by the copy in the run, or in that model. No file is ever
    opened because a model names it.
    """
    of_model = None
    if start and start.recipe_settings is not None:
        of_model = _checked(str(start.recipe), start.recipe_settings, keys["from"], stored=True)
    if not keys.get("recipe"):
        return of_model or _built_in((start and start.recipe) or DEFAULT_RECIPE)
    given = str(keys["recipe"])
    if "/" not in given and not given.endswith((".yaml", ".yml")):
        return _built_in(given)
    name, path = posixpath.basename(given), storage.absolute(given)
    if keys.get("recipe_settings") is not None:
        return _checked(name, keys["recipe_settings"], "recipe_settings")
    if not name.endswith((".yaml", ".yml")):
        raise ConfigError(f"{given}: a recipe file's name ends in .yaml or .yml")
    if not storage.is_file(path):
        for copy in (_kept_by_run(name, keys.get("out")), of_model):
            if copy and copy.name == name:
                return copy
    return _checked(name, _whole(read_mapping(path, "recipe", "method: {name: plp}"), given), given)
