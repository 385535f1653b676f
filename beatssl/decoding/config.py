"""The `decoder:` section of a job."""

import math
from typing import Literal, Self

from pydantic import Field, model_validator

from beatssl.errors import ConfigError
from beatssl.settings import Settings
from beatssl.units import Bpm

_SHORTEST_BEAT = 2  # frames: one on the beat and one off it
_LONGEST_BEAT = 4096  # frames: the table of tempo changes grows with the square of this


class DecoderConfig(Settings):
    """Settings of the dynamic Bayesian network, named and defaulted as in madmom."""

    name: Literal["dbn", "madmom"] = "dbn"
    min_bpm: Bpm = Field(default=55.0, gt=0)
    max_bpm: Bpm = Field(default=215.0, gt=0)
    transition_lambda: float = Field(default=100.0, ge=0)
    """The higher, the steadier the tempo from one beat to the next."""
    observation_lambda: float = Field(default=16.0, ge=2)
    """The activation is expected to be high for one part in this many of each beat."""
    threshold: float = Field(default=0.0, ge=0, le=1)
    """Decode only from the first to the last frame whose activation reaches this."""
    correct: bool = True
    """Move each beat to the highest activation in the part where it is expected."""
    num_tempi: int | None = Field(default=None, ge=1)
    """Model about this many log-spaced tempi. `None` models every whole number of frames."""

    @model_validator(mode="after")
    def _check_tempo_order(self) -> Self:
        if self.min_bpm > self.max_bpm:
            raise ValueError(f"min_bpm ({self.min_bpm:g}) is above max_bpm ({self.max_bpm:g})")
        return self

    def interval_range(self, fps: float) -> tuple[float, float]:
        """The shortest and longest beat in frames, unrounded.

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
