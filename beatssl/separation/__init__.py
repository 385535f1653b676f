"""Drums against the rest. Each separator is one module that defines `SEPARATOR`."""

import importlib
from typing import Annotated, Any

from pydantic import BeforeValidator, SerializeAsAny

from beatssl.common.settings import suggest
from beatssl.separation.base import Engine, Separator, engine_of

__all__ = ["AnySeparator", "Engine", "Separator", "engine_of"]

_NAMES = ("hpss", "spleeter", "demucs", "stems")


def _named(value: Any) -> Any:
    if isinstance(value, str):
        value = {"name": value}
    if not isinstance(value, dict):
        return value
    name = str(value.get("name", "hpss"))
    if name not in _NAMES:
        raise ValueError(f"unknown separator '{name}'; {suggest(name, _NAMES)}")
    return importlib.import_module(f"{__name__}.{name}").SEPARATOR.model_validate(value)


AnySeparator = Annotated[SerializeAsAny[Separator], BeforeValidator(_named)]
