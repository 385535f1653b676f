"""The pretraining job of each of a study's variants."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from beatssl.common import storage
from beatssl.common.settings import suggest
from beatssl.errors import ConfigError
from beatssl.job import Job, make_job
from beatssl.job.recipes import SECTIONS
from beatssl.job.schema import PRETRAINING_SECTIONS
from beatssl.job.sweep import Hours
from beatssl.models.digest import model_digest

VARIED = ("recipe", "from", *PRETRAINING_SECTIONS, "decoder")
"""The keys of a job that a variant may change."""
_OF_A_MODEL = ("features", "separator", "encoder")
_OF_THE_STUDY = ("hours", "minutes", "against")


@dataclass(frozen=True)
class Variant:
    """Holds one variant's job, and the hours of audio and the time that it trains for."""

    name: str
    job: Job
    hours: tuple[Hours, ...]
    minutes: float | None
    start_digest: str | None
    """The digest of the model that it starts from."""
    against: str
    """The variant that it is compared with, which for the first is itself."""


def _override(key: str, value: Any) -> str:
    if key.split(".")[0] not in VARIED:
        hint = suggest(key.split(".")[0], [*VARIED, *_OF_THE_STUDY])
        raise ConfigError(f"{key} is not a setting of pretraining; {hint}")
    return f"{key}={value if key == 'from' and value else json.dumps(value, default=str)}"


def _job_of(study: Job, name: str, settings: Mapping[str, Any]) -> Job:
    """Make the job that pretrains one variant from the study's store."""
    dropped = {"audio", "also_prepare", "labelled", "sweep"}
    if "recipe" in settings:
        dropped |= {"from", *SECTIONS}
    elif settings.get("from"):
        dropped |= {*_OF_A_MODEL}
    values = {key: value for key, value in study.as_dict().items() if key not in dropped}
    values |= {"stages": "pretrain", "out": storage.join(str(study.out), "trials", name)}
    job = make_job(values, [_override(*item) for item in settings.items()])
    if job.model_spec(pretraining=True).head is None:
        raise ConfigError(
            f"{job.method.name} trains no head, so its models cannot be scored; "
            "the protocol `search` fine-tunes each trial"
        )
    return job


def study_variants(study: Job) -> list[Variant]:
    """List the variants of a study. Raises `ConfigError`, naming the variant, for a wrong one."""
    config, variants = study.sweep, []
    named = config.variants or {study.recipe: {}}
    for name, given in named.items():
        settings = {key: value for key, value in given.items() if key not in _OF_THE_STUDY}
        against = str(given.get("against", next(iter(named))))
        try:
            if against not in named:
                raise ConfigError(f"against: {against} is not a variant; {suggest(against, named)}")
            own = config.of_variant(name)
            job = _job_of(study, name, settings)
            if 0 in own.hours and job.method.without_audio() is None:
                raise ConfigError(f"{job.method.name} cannot train on 0 hours of audio")
        except ConfigError as error:
            where = f"sweep.variants.{name}" if config.variants else "sweep"
            raise ConfigError(f"{where}: {error}") from None
        start = job.start and model_digest(job.start)
        variants.append(Variant(name, job, own.hours, own.minutes, start, against))
    return variants
