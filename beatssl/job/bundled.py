"""A run that began with the first bundled model goes on with it, whatever `bundled` is now."""

import contextlib
from collections.abc import Mapping
from typing import Any

from beatssl.common.settings import differences
from beatssl.decoding import DecoderConfig
from beatssl.errors import ConfigError
from beatssl.job.run_folder import RunFolder
from beatssl.models.description import BUNDLED, FIRST_BUNDLED, model_place, read_description


def _begun(own: Mapping[str, Any]) -> dict[str, Any]:
    """The configuration of the run in `out`; empty if none is there yet."""
    if isinstance(own.get("out"), str) and own["out"]:
        with contextlib.suppress(ConfigError):
            return RunFolder(own["out"]).config()
    return {}


def starts_from_bundled(own: Mapping[str, Any]) -> bool:
    return own.get("from") == BUNDLED and model_place(BUNDLED) == BUNDLED


def began_with_first(own: Mapping[str, Any]) -> bool:
    """The two models have different encoders, and a run records its model's."""
    config = _begun(own)
    encoder = read_description(FIRST_BUNDLED).spec.encoder.model_dump(mode="json")
    return config.get("from") in (BUNDLED, FIRST_BUNDLED) and not differences(
        encoder, config.get("encoder")
    )


def inherited_decoder(decoder: DecoderConfig, own: Mapping[str, Any]) -> DecoderConfig:
    """The starting model's decoder, with the defaults of the one that the job will use.

    The first bundled model once named `dbn`. A run that began with that goes on with it.
    """
    name = own["decoder"].get("name") if isinstance(own.get("decoder"), dict) else None
    if name is None and own["from"] == FIRST_BUNDLED:
        name = "dbn" if _begun(own).get("decoder", {}).get("name") == "dbn" else None
    with contextlib.suppress(ConfigError):  # a wrong name is reported with the job's other keys
        return decoder if name is None else decoder.overridden({"name": name})
    return decoder
