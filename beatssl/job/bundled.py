"""What a job takes over from the model that it starts from, bundled or not."""

import contextlib
from collections.abc import Mapping
from typing import Any

from beatssl.decoding import DecoderConfig
from beatssl.errors import ConfigError
from beatssl.models.description import BUNDLED, model_place


def starts_from_bundled(own: Mapping[str, Any]) -> bool:
    """Say whether a job's keys name `bundled`, with no folder of that name in the way."""
    return own.get("from") == BUNDLED and model_place(BUNDLED) == BUNDLED


def inherited_decoder(decoder: DecoderConfig, own: Mapping[str, Any]) -> DecoderConfig:
    """Give the starting model's decoder, with the defaults of the one that the job names."""
    name = own["decoder"].get("name") if isinstance(own.get("decoder"), dict) else None
    with contextlib.suppress(ConfigError):  # a wrong name is reported with the job's other keys
        return decoder if name is None else decoder.overridden({"name": name})
    return decoder
