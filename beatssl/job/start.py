"""Which model a job starts from, and what it takes over from that."""

import contextlib
from collections.abc import Mapping
from typing import Any

from beatssl.common import progress
from beatssl.decoding import DecoderConfig
from beatssl.errors import ConfigError
from beatssl.job.run_folder import RunFolder, config_in
from beatssl.models.description import (
    BUNDLED_FOLDERS,
    CURRENT,
    SHIPPED_FOLDERS,
    has_model,
    model_place,
)

_MEASURING = ("few-shot", "cross-validation", "cross-dataset")


def numbered_models(start: Any) -> list[str]:
    """List the models that the name `start` has stood for, the latest first.

    Only `base` and `bundled` have any, and not where a model folder of that name is in the way.
    """
    if not isinstance(start, str) or start not in CURRENT or model_place(start) != start:
        return []
    return sorted((name for name in SHIPPED_FOLDERS if name.startswith(f"{start}-")), reverse=True)


def inherited_decoder(decoder: DecoderConfig, own: Mapping[str, Any]) -> DecoderConfig:
    """Give the starting model's decoder, with the defaults of the one that the job names."""
    name = own["decoder"].get("name") if isinstance(own.get("decoder"), dict) else None
    with contextlib.suppress(ConfigError):  # a wrong name is reported with the job's other keys
        return decoder if name is None else decoder.overridden({"name": name})
    return decoder


def before_labels(own: Mapping[str, Any], earlier: Mapping[str, Any]) -> dict[str, Any]:
    """Make a sweep that measures what labels teach start before a run's fine-tuning, not after it.

    A `from` that names such a run becomes its pretrained model, or the model that it started from.
    A run that an `earlier` release began keeps its start.
    """
    sweep, start = own.get("sweep"), own.get("from")
    measures = isinstance(sweep, dict) and sweep.get("protocol") in _MEASURING
    if not (measures and isinstance(start, str) and start) or model_place(start) in BUNDLED_FOLDERS:
        return dict(own)
    run = RunFolder(start)
    config = config_in(run.folder)
    if not config.get("labelled") or earlier.get("from") == run.folder:
        return dict(own)
    before = run.pretrained if has_model(run.pretrained) else config.get("from")
    if before:
        progress.say_once(
            f"The sweep starts from {before}, since {run.model} has learned from labels."
        )
    return {**own, "from": before or start}
