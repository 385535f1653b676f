"""A job file with `rows`: several jobs that differ in a few keys, and fill one table."""

import itertools
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

from pydantic import Field, StringConstraints, ValidationError

from beatssl.common import storage
from beatssl.common.settings import Settings, explain, suggest
from beatssl.common.units import Uri
from beatssl.errors import ConfigError
from beatssl.job.fields import OneOrMore, Place, Seed
from beatssl.job.loading import make_job
from beatssl.job.merging import merge, parse_override
from beatssl.job.schema import Job
from beatssl.job.yaml_files import read_mapping
from beatssl.training.config import Count

Name = Annotated[str, StringConstraints(pattern=r"^\w[\w.+-]*$")]
Axis = Annotated[dict[Name, dict[str, Any]], Field(min_length=1)]
"""The keys that each row changes, by the row's name."""

_MOST_JOBS = 1000
_Score = Annotated[float, Field(ge=-1e6, le=1e6)]
Figures = dict[str, _Score | dict[Count, _Score]]
"""The value of each score, or for a few-shot curve its value at each number of tracks."""


class SuiteConfig(Settings):
    """The keys of a job file that concern the whole table."""

    out: Place
    rows: Annotated[tuple[Axis, ...], OneOrMore, Field(min_length=1)]
    """Several mappings are crossed, and the names of their rows joined by `/`."""
    only: Annotated[tuple[str, ...], OneOrMore] = ()
    """Run only the rows that have one of these names, or one as a part of their name."""
    seeds: Annotated[tuple[Seed, ...], OneOrMore] = ()
    """Run each row once for each seed."""
    source: str = ""
    """Where the published figures come from."""
    published: dict[str, dict[str, Figures]] = Field(default_factory=dict)
    """By row, and then by arm or baseline."""


class Row(NamedTuple):
    name: str
    jobs: list[Job]
    """One for each seed."""


@dataclass(frozen=True)
class Suite:
    """The jobs of a file with `rows`. Each has a run of its own below `config.out`."""

    config: SuiteConfig
    rows: list[Row]


def _rows(config: SuiteConfig, shared: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    rows = {}
    for names in itertools.product(*config.rows):
        keys = shared
        for axis, name in zip(config.rows, names, strict=True):
            keys = merge(keys, axis[name])
        rows["/".join(names)] = keys
    return rows


def _chosen(config: SuiteConfig, names: Sequence[str], source: str) -> list[str]:
    parts = {name: {name, *name.split("/")} for name in names}
    known = {"published": set(names), "only": set().union(*parts.values())}
    for key, allowed in known.items():
        for name in getattr(config, key):
            if name not in allowed:
                raise ConfigError(f"{source}: {key}: no row is '{name}'; {suggest(name, allowed)}")
    return [name for name in names if not config.only or parts[name].intersection(config.only)]


def make_suite(
    values: Mapping[str, Any], overrides: Sequence[str] = (), source: str = "the job"
) -> Suite:
    """Make every row's checked jobs. A row's keys go over the file's, and `overrides` over both."""
    own = {key: values[key] for key in SuiteConfig.model_fields if key in values}
    shared, for_rows = {key: value for key, value in values.items() if key not in own}, []
    for text in overrides:
        if (change := parse_override(text)).keys() <= SuiteConfig.model_fields.keys():
            own = merge(own, change)
        else:
            for_rows.append(text)
    try:
        config = SuiteConfig.model_validate(own)
    except ValidationError as error:
        raise ConfigError(f"{source}: {explain(error, own)}") from None
    if (count := math.prod(map(len, config.rows)) * max(len(config.seeds), 1)) > _MOST_JOBS:
        raise ConfigError(
            f"{source}: its rows and seeds make {count:,} jobs, of at most {_MOST_JOBS:,}"
        )
    keys, rows = _rows(config, shared), []
    for name in _chosen(config, list(keys), source):
        if "out" in keys[name]:
            raise ConfigError(f"{source}, row {name}: its folder is always OUT/{name}; drop `out`")
        seeds = dict.fromkeys(config.seeds)
        runs = [[f"out={storage.join(config.out, name, f'seed-{n}')}", f"seed={n}"] for n in seeds]
        jobs = [
            make_job(keys[name], [*for_rows, *run], f"{source}, row {name}")
            for run in runs or [[f"out={storage.join(config.out, name)}"]]
        ]
        rows.append(Row(name, jobs))
    return Suite(config, rows)


def load_job_file(path: Uri | os.PathLike[str], overrides: Sequence[str] = ()) -> Job | Suite:
    """Read a job file, which holds a `Suite` if it has the key `rows` and else one `Job`."""
    values = read_mapping(path := os.fspath(path), "job", "out: runs/first")
    return (make_suite if "rows" in values else make_job)(values, overrides, path)
