"""The base class of every configuration section."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from beatssl.errors import ConfigError

_LONGEST_QUOTE = 200  # characters


def shortened(text: str) -> str:
    """Cut what a user gave down to what a line about it can quote."""
    return text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}..."


def suggest(word: str, known: Iterable[str]) -> str:
    """Word the end of an error about `word`: the nearest known word, or all of them."""
    choices = sorted(known)
    nearest = difflib.get_close_matches(word, choices, n=1, cutoff=0.5)
    return f"did you mean '{nearest[0]}'?" if nearest else f"choose from {', '.join(choices)}"


def explain(error: ValidationError, values: Any) -> str:
    """Describe the first fault in `values` in one line, beginning with its dotted key."""
    first = error.errors()[0]
    keys = []
    for part in first["loc"]:  # the location also names union members, which users never wrote
        if isinstance(values, dict) and (part in values or first["type"] == "missing"):
            keys.append(str(part))
            values = values.get(part)
    message = first["msg"].removeprefix("Value error, ")
    if first["type"] not in ("value_error", "missing") and not isinstance(first["input"], dict):
        message += f", not {shortened(repr(first['input']))}"
    return f"{'.'.join(keys)}: {message}" if keys else message


class Settings(BaseModel):
    """Immutable settings that refuse unknown keys and non-finite numbers."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, values: Any) -> Any:
        if isinstance(values, dict):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in values:
                if key not in known:
                    raise ValueError(f"unknown key '{key}'; {suggest(str(key), known)}")
        return values

    def changed(self, changes: Mapping[str, Any]) -> Self:
        """Return a validated copy with the values in `changes`. Raises `ConfigError`."""
        values = self.model_dump(by_alias=True) | dict(changes)
        try:
            return self.model_validate(values)
        except ValidationError as error:
            raise ConfigError(explain(error, values)) from None


def differences(old: Any, new: Any, prefix: str = "") -> list[str]:
    """List `key was A, now B` for each key that two nested dictionaries disagree on.

    A key that only one of them has is no difference.
    """
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return [] if old == new else [f"{prefix.rstrip('.')} was {old}, now {new}"]
    shared = (key for key in new if key in old)
    return [line for key in shared for line in differences(old[key], new[key], f"{prefix}{key}.")]
