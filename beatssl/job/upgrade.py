"""Brings the `config.yaml` of a run from an earlier release up to date."""

from collections.abc import Mapping
from typing import Any

from beatssl.common.settings import differences
from beatssl.models.description import BUNDLED, FIRST_BUNDLED, read_description
from beatssl.version import __version__

# Keys that earlier releases lacked, with the values that behave as those releases did.
_AS_BEFORE: dict[str, dict[str, Any]] = {
    "cluster": {"max_unreadable": 1.0},
    "finetune": {"adapt": []},
    "sweep": {"validation": True},
}


def upgraded(config: Mapping[str, Any]) -> dict[str, Any]:
    """Give a run's configuration as this release would have written it.

    A run from an earlier release gets `versions.begun_by`. Its own settings then take the place of
    its recipe's, which may have changed since.
    """
    new, versions = dict(config), config.get("versions")
    if not isinstance(versions, dict):
        return new
    for name, lacking in _AS_BEFORE.items():
        if isinstance(section := config.get(name), dict):
            new[name] = lacking | section
    encoder = config.get("encoder")
    if isinstance(encoder, dict) and encoder.get("name") == "harmonic" and not config.get("from"):
        # Attention layers beyond one for each slow layer were accepted, and never built.
        built = min(encoder.get("attention_layers", 0), encoder.get("slow_layers", 0))
        if built < encoder.get("attention_layers", 0):
            new["encoder"] = encoder | {"attention_layers": built}
    if new == config and versions.get("beatssl") == __version__:
        return new
    if config.get("from") == BUNDLED:
        # Before runs noted which model had that name, the first two differed in their encoders.
        first = read_description(FIRST_BUNDLED).spec.encoder.model_dump(mode="json")
        is_first = not differences(first, config.get("encoder"))
        new["from"] = FIRST_BUNDLED if is_first else versions.get("bundled", "bundled-2")
    elif config.get("from") == "base":
        new["from"] = versions.get("base", "base-1")
    return new | {"versions": {"begun_by": versions.get("beatssl")} | versions}
