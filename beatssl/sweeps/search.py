"""What a search over job keys needs before it starts."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

from beatssl.errors import ConfigError
from beatssl.job import Job, vary
from beatssl.job.schema import PRETRAINING_SECTIONS
from beatssl.job.sweep import Interval
from beatssl.sweeps.study.variants import study_variants

_SEARCHABLE = (*PRETRAINING_SECTIONS, "finetune", "decoder")
_MOST_FEATURES = 1000


def grid(space: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    for values in itertools.product(*space.values()):
        yield dict(zip(space, values, strict=True))


def _inputs(job: Job) -> tuple[Any, ...]:
    return job.model_spec().front_end, job.method.pretrains and job.view, job.plain_view


def variants(job: Job) -> list[Job]:
    """List jobs that between them need all the features and views that any trial will.

    Every listed value and both ends of every interval are checked, so mistakes show at once.
    """
    if job.sweep.protocol == "study":
        return [variant.job for variant in study_variants(job)]
    shaping = {}
    for key, values in job.sweep.space.items():
        if key.split(".")[0] not in _SEARCHABLE or key == "finetune.shots":
            raise ConfigError(
                f"sweep.space: {key} defines the experiment, so it cannot be searched; "
                f"use keys under {', '.join(_SEARCHABLE)}"
            )
        ends = (values.min, values.max) if isinstance(values, Interval) else values
        needs = {_inputs(vary(job, {key: value})) for value in ends}
        if isinstance(values, Interval) and len(needs) > 1:
            raise ConfigError(f"sweep.space: {key} changes the features, so list its values")
        if needs != {_inputs(job)}:
            shaping[key] = ends
    if (count := math.prod(map(len, shaping.values()))) > _MOST_FEATURES:
        raise ConfigError(
            f"sweep.space: {', '.join(shaping)} give {count:,} kinds of features to compute; "
            f"at most {_MOST_FEATURES:,} can be searched"
        )
    return [vary(job, settings) for settings in grid(shaping)]
