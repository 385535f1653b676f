"""The `sweep` section of a job."""

import math
import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from beatssl.common.settings import Settings
from beatssl.errors import ConfigError
from beatssl.evaluation.protocols import FOLDS, Shots
from beatssl.job.fields import OneOrMore
from beatssl.training.config import FinetuneConfig, Rate

Protocol = Literal["lr", "few-shot", "cross-validation", "cross-dataset", "search", "study"]
Arm = Literal["pretrained", "scratch"]

_MOST_TRIALS = 10_000  # of a search
_MOST_VALUES = 100
_MOST_HOURS = 10_000_000
_End = Annotated[int, Field(gt=-(2**63), lt=2**63)] | Annotated[float, Field(ge=-1e30, le=1e30)]
_Rates = Annotated[tuple[Rate, ...], Field(min_length=1, max_length=_MOST_VALUES)]


class Interval(Settings):
    """Gives a range of values to search, which are whole numbers if both ends are."""

    min: _End
    max: _End
    log: bool = False

    @model_validator(mode="after")
    def _check_ends(self) -> Self:
        if self.min >= self.max or (self.log and self.min <= 0):
            raise ValueError("min must be below max, and above 0 on a log scale")
        return self


def _values_or_interval(value: Any) -> Any:
    if isinstance(value, dict):
        return Interval.model_validate(value)
    if not isinstance(value, Interval) and not (isinstance(value, list | tuple) and value):
        raise ValueError("give a list of values, or a mapping with min and max")
    return value


Axis = Annotated[Interval | tuple[Any, ...], BeforeValidator(_values_or_interval)]

Hours = Annotated[float, Field(ge=0, le=_MOST_HOURS)] | Literal["all"]
STUDY_KEYS = ("variants", "hours", "seeds", "minutes", "overlap")
"""These may change when a run resumes, since each finished trial keeps its own settings."""


def _an_amount(value: Any) -> Any:
    try:
        if value == "all" or (not isinstance(value, bool) and 0 <= float(value) <= _MOST_HOURS):
            return value
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(f"give numbers of hours from 0 up to {_MOST_HOURS:,}, or `all`, not {value!r}")


def _ascending(hours: tuple[Hours, ...]) -> tuple[Hours, ...]:
    return tuple(sorted({*hours}, key=lambda amount: math.inf if amount == "all" else amount))


def _named_variants(variants: Any) -> Any:
    """Check the names, which name files too. A variant that is left empty changes nothing."""
    if not isinstance(variants, dict):
        return variants
    for name in variants:
        if not isinstance(name, str) or not re.fullmatch(r"\w[\w.+-]*", name):
            raise ValueError(f"name a variant with letters, digits and hyphens, not {name!r}")
    return {name: {} if settings is None else settings for name, settings in variants.items()}


_Amounts = Annotated[
    tuple[Annotated[Hours, BeforeValidator(_an_amount)], ...],
    Field(min_length=1, max_length=_MOST_VALUES),
    OneOrMore,
    AfterValidator(_ascending),
]
_Variants = Annotated[dict[str, dict[str, Any]], BeforeValidator(_named_variants)]


class SweepConfig(Settings):
    protocol: Protocol | None = None
    shots: tuple[Shots, ...] = Field(
        default=(1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96),
        min_length=1,
        max_length=_MOST_VALUES,
    )
    """Few-shot training sizes: numbers of tracks, or shares such as `10%`."""
    draws: int | None = Field(default=None, gt=0, le=1000)
    """By default ten for few-shot, and one for a search."""
    validation: bool = True
    """If false, few-shot trials see no labels but their own, and run the job's `finetune`."""
    folds: int = Field(default=FOLDS, ge=1, le=FOLDS)
    """How many of the eight rotations of cross-validation and cross-dataset to run."""
    arms: tuple[Arm, ...] | None = Field(default=None, min_length=1)
    """By default the pretrained model if there is one, and for few-shot also scratch."""
    learning_rates: _Rates | None = None
    scratch_learning_rates: _Rates | None = None
    space: dict[str, Axis] = Field(default_factory=dict)
    """For a search: the values of each dotted job key."""
    searcher: Literal["optuna", "grid"] = "optuna"
    samples: int = Field(default=20, gt=0, le=_MOST_TRIALS)
    asha: bool = True
    variants: _Variants = Field(default_factory=dict, max_length=1000)
    """For a study: each variant's dotted job keys, and any `hours`, `minutes` or `against`."""
    hours: _Amounts = ("all",)
    seeds: int = Field(default=3, gt=0, le=_MOST_VALUES)
    minutes: float | None = Field(default=None, gt=0, le=1_000_000)
    """If set, each trial takes as many steps as fit into this time, and not `pretrain.steps`."""
    overlap: Literal["refuse", "leave-out"] = "refuse"
    """What a study does about stored audio that holds recordings of its labelled sets."""

    @model_validator(mode="after")
    def _check_study(self) -> Self:
        defaults = {key: type(self).model_fields[key] for key in STUDY_KEYS}
        for key, field in defaults.items() if self.protocol != "study" else ():
            if getattr(self, key) != field.get_default(call_default_factory=True):
                raise ValueError(f"`{key}` goes with the protocol `study`")
        return self

    def of_variant(self, name: str) -> Self:
        """Give these settings with a variant's own `hours` and `minutes`, if it has any."""
        given = self.variants.get(name, {})
        own = self.changed({key: given[key] for key in ("hours", "minutes") if key in given})
        if others := [hours for hours in own.hours if hours not in self.hours]:
            raise ConfigError(f"hours: {others[0]} is not among sweep.hours")
        return own

    @model_validator(mode="after")
    def _check_search(self) -> Self:
        if (self.protocol == "search") != bool(self.space):
            raise ValueError("`space` and the protocol `search` go together")
        if self.searcher == "grid" and any(isinstance(v, Interval) for v in self.space.values()):
            raise ValueError("a grid needs a list of values for every key")
        sizes = (len(values) for values in self.space.values() if isinstance(values, tuple))
        if self.searcher == "grid" and (points := math.prod(sizes)) > _MOST_TRIALS:
            raise ValueError(f"a grid may have at most {_MOST_TRIALS:,} points, not {points:,}")
        if self.space and len(self.arms or ()) > 1:
            raise ValueError("a search takes one arm")
        if not self.validation and self.protocol != "few-shot":
            raise ValueError("only the protocol `few-shot` can run with no validation")
        return self

    @property
    def stops_early(self) -> bool:
        """Say whether trials that trail the others are stopped.

        Only sweeps that look for one winner stop them; the rest fill a table.
        """
        return self.asha and self.protocol in ("lr", "search")


def rate_key(arm: Arm, config: FinetuneConfig) -> str:
    """Name the job key that a sweep's learning rates stand for."""
    if config.freeze:
        return "finetune.head_learning_rate"
    return "finetune.learning_rate" if arm == "pretrained" else "finetune.scratch_learning_rate"
