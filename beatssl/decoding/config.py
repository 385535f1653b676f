"""The `decoder:` section of a job."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from beatssl.common.settings import Settings
from beatssl.common.units import Bpm
from beatssl.decoding.groupings import MOST_BEATS, Metre, checked_metre, groups_of
from beatssl.errors import ConfigError

_SHORTEST_BEAT = 2  # frames: one on the beat and one off it
_LONGEST_BEAT = 4096  # frames: the table of tempo changes grows with the square of this

_Metre = Annotated[Annotated[int, Field(ge=2, le=MOST_BEATS)] | str, BeforeValidator(checked_metre)]
_Weight = Annotated[float, Field(gt=0, le=1e9)]

_USUAL_BARS = (3, 4)
_MOST_METRES = 32
_OF_A_SEARCH = ("threshold", "observation_lambda", "transition_lambda", "num_tempi")
OWN_SETTINGS = {
    "flexible": _OF_A_SEARCH,
    "dbn": (*_OF_A_SEARCH, "correct"),
    "madmom": (*_OF_A_SEARCH, "correct"),
    "dp": ("tightness",),
    "peaks": ("peak_threshold",),
}
"""For each decoder, the settings that it reads and some others do not."""
_SEARCH_GROUPINGS = ("flexible", "dbn")
# The settings whose default depends on the decoder: that of `flexible`, then that of the others.
_DEFAULTS: dict[str, tuple[Any, Any]] = {
    "min_bpm": (40.0, 55.0),
    "transition_lambda": (140.0, 100.0),
    "beats_per_bar": (None, _USUAL_BARS),
}


def _defaults(name: Any) -> dict[str, Any]:
    return {key: pair[name != "flexible"] for key, pair in _DEFAULTS.items()}


class DecoderConfig(Settings):
    """Chooses a decoder and its settings. The DBN's are named and defaulted as in madmom."""

    name: Literal["flexible", "dbn", "madmom", "dp", "peaks"] = "dbn"
    """The module of `beatssl.decoding` that finds the beats."""
    min_bpm: Bpm = Field(default=55.0, gt=0, le=100_000)
    max_bpm: Bpm = Field(default=215.0, gt=0, le=100_000)
    transition_lambda: float = Field(default=100.0, ge=0, le=1e9)
    """The higher, the steadier the tempo from one beat to the next."""
    observation_lambda: float = Field(default=16.0, ge=2, le=10_000)
    """The activation is expected to be high for one part in this many of each beat."""
    threshold: float = Field(default=0.0, ge=0, le=1)
    """Decode only from the first to the last frame whose activation reaches this."""
    correct: bool = True
    """Move each beat to the highest activation in the part where it is expected."""
    num_tempi: int | None = Field(default=None, ge=1, le=10_000)
    """Model about this many log-spaced tempi. `None` models every whole number of frames."""
    beats_per_bar: tuple[_Metre, ...] | None = _USUAL_BARS
    """The metres to choose from: numbers of beats, or groupings of unequal ones such as "2+2+3".

    `None` is any number to `flexible`, and 3 or 4 to the others.
    """
    bar_weights: tuple[_Weight, ...] | None = None
    """Their prior weights. `None` weighs them equally."""
    tightness: float = Field(default=100.0, ge=0, le=1e9)
    """For `dp`: the higher, the closer the beats keep to the estimated tempo."""
    peak_threshold: float = Field(default=0.5, ge=0, le=1)
    """For `peaks`: the activation that a peak must exceed."""
    constant_tempo: bool = False
    """Replace the beats with the one even grid that fits them best."""

    @model_validator(mode="before")
    @classmethod
    def _fill_defaults(cls, values: Any) -> Any:
        if isinstance(values, dict) and values.get("name") == "flexible":
            return _defaults("flexible") | values
        return values

    @field_validator("beats_per_bar", "bar_weights", mode="before")
    @classmethod
    def _allow_bare_value(cls, value: Any) -> Any:
        return (value,) if isinstance(value, int | float | str) else value

    @model_validator(mode="after")
    def _check_bars(self) -> Self:
        lengths, weights = self.metres, self.bar_weights
        if not lengths or len(set(lengths)) < len(lengths):
            raise ValueError(f"beats_per_bar needs one or more distinct lengths, not {[*lengths]}")
        if len(lengths) > _MOST_METRES:
            raise ValueError(f"beats_per_bar takes at most {_MOST_METRES}, not {len(lengths)}")
        if self.groupings and self.name not in (*_SEARCH_GROUPINGS, "peaks"):
            raise ValueError(
                f"the {self.name} decoder keeps its beats equal, so it cannot follow "
                f"beats_per_bar {self.groupings[0]}; use flexible"
            )
        if weights is not None and len(weights) != len(lengths):
            raise ValueError(
                f"bar_weights needs one weight for each of beats_per_bar {[*lengths]}, "
                f"not {[*weights]}"
            )
        return self

    @model_validator(mode="after")
    def _check_tempo_order(self) -> Self:
        if self.min_bpm > self.max_bpm:
            raise ValueError(f"min_bpm ({self.min_bpm:g}) is above max_bpm ({self.max_bpm:g})")
        return self

    def overridden(self, changes: Mapping[str, Any]) -> Self:
        """Return a copy with a user's `changes` applied on top of a model's settings.

        Another decoder brings its own defaults for the settings that are at those of this one.
        Other bar lengths drop the weights of the present ones. A tempo range or a metre that this
        decoder cannot keep to brings `flexible`.
        """
        grouped = "+" in str(changes.get("beats_per_bar")) and self.name not in _SEARCH_GROUPINGS
        keys = ("min_bpm", "max_bpm", "beats_per_bar") if self.name == "peaks" else ()
        if grouped or any(key in changes for key in keys):
            changes = {"name": "flexible", **changes}
        old, other = _defaults(self.name), _defaults(changes.get("name", self.name))
        if old != other:
            changes = {k: other[k] for k in old if getattr(self, k) == old[k]} | dict(changes)
        if "beats_per_bar" not in changes or "bar_weights" in changes:
            return self.changed(changes)
        new = self.changed({**changes, "bar_weights": None})
        return self.changed(changes) if new.metres == self.metres else new

    def narrowed(self, slowest: Bpm, fastest: Bpm) -> Self:
        """Return a copy whose tempo range is the part of this one that is nearest to another."""
        low, high = (min(max(float(bpm), self.min_bpm), self.max_bpm) for bpm in (slowest, fastest))
        return self.model_copy(update={"min_bpm": low, "max_bpm": high})

    def without_groupings(self) -> Self:
        """Return a copy with only the metres of equal beats, or any if it has none."""
        if not self.groupings:
            return self
        even = [index for index, metre in enumerate(self.metres) if isinstance(metre, int)]
        weights = self.bar_weights and tuple(self.bar_weights[index] for index in even)
        metres = tuple(self.metres[index] for index in even)
        return self.model_copy(
            update={"beats_per_bar": metres or None, "bar_weights": weights or None}
        )

    @property
    def metres(self) -> tuple[Metre, ...]:
        """The metres to choose from: `beats_per_bar`, or 3 and 4 where that is `None`."""
        return _USUAL_BARS if self.beats_per_bar is None else self.beats_per_bar

    @property
    def groupings(self) -> tuple[str, ...]:
        """Those of `metres` that are groupings."""
        return tuple(metre for metre in self.metres if isinstance(metre, str))

    @property
    def bar_lengths(self) -> tuple[int, ...]:
        """The number of beats in each of `metres`."""
        return tuple(len(groups_of(metre)) for metre in self.metres)

    @property
    def log_bar_weights(self) -> list[float]:
        """The log prior of each of `beats_per_bar`, up to a constant."""
        return [math.log(weight) for weight in self.bar_weights or [1] * len(self.bar_lengths)]

    @property
    def usual_bar(self) -> int:
        """The bar length of the highest weight, and of several such the longest."""
        return max(zip(self.log_bar_weights, self.bar_lengths, strict=True))[1]

    def interval_range(self, fps: float) -> tuple[float, float]:
        """Return the lengths of the shortest and the longest beat in frames, unrounded.

        Raises `ConfigError` if the tempo range cannot be decoded at `fps` frames a second.
        """
        if not (math.isfinite(fps) and fps > 0):
            raise ConfigError(f"the frame rate must be a positive number, not {fps}")
        shortest, longest = 60.0 * fps / self.max_bpm, 60.0 * fps / self.min_bpm
        if longest > _LONGEST_BEAT:
            raise ConfigError(
                f"decoder.min_bpm: {self.min_bpm:g} is too slow for {fps:g} frames a second; "
                f"a beat can last at most {_LONGEST_BEAT} frames"
            )
        if round(shortest) < _SHORTEST_BEAT:
            raise ConfigError(
                f"decoder.max_bpm: {self.max_bpm:g} is too fast for {fps:g} frames a second; "
                f"a beat needs at least {_SHORTEST_BEAT} frames"
            )
        return shortest, longest
