"""How the keys of recipes, job files and overrides are laid over each other."""

from collections.abc import Mapping
from typing import Any

from beatssl.common.invisible import trimmed
from beatssl.common.settings import shortened
from beatssl.errors import ConfigError
from beatssl.job.yaml_files import MOST_DEPTH, parse_yaml

_PATH_KEYS = ("out", "store", "from")
# A section of these that names another kind starts afresh: the old kind's keys would not apply.
_SECTIONS_OF_A_KIND = ("features", "separator", "encoder", "method")


def merge(base: Mapping[str, Any], update: Mapping[str, Any]) -> dict[str, Any]:
    """Lay the keys of `update` over those of `base`, section by section."""
    merged = dict(base)
    for key, value in update.items():
        old = merged.get(key)
        if isinstance(old, dict) and isinstance(value, dict):
            renamed = old.get("name", value.get("name")) != value.get("name", old.get("name"))
            merged[key] = value if renamed and key in _SECTIONS_OF_A_KIND else merge(old, value)
        elif value is not None or not isinstance(old, dict):  # an empty section changes nothing
            merged[key] = value
    return merged


def nested(key: str, value: Any) -> dict[str, Any]:
    """Turn a dotted key and its value into sections."""
    if key.count(".") >= MOST_DEPTH:
        raise ConfigError(f"{shortened(key)}: nested over {MOST_DEPTH} deep")
    for name in reversed(key.split(".")):
        value = {name: value}
    return value


def parse_override(text: str) -> dict[str, Any]:
    """Read `KEY=VALUE` as sections."""
    key, equals, raw = map(trimmed, text.partition("="))
    if not equals or not key:
        raise ConfigError(f"'{text}' is not KEY=VALUE")
    # A folder may be called 2024 or 'a: b'.
    value: Any = (
        raw if key in _PATH_KEYS and raw not in ("", "null") else parse_yaml(raw, shortened(text))
    )
    return nested(key, value)
