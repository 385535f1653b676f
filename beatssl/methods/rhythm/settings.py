"""The settings of the `rhythm` method's two sources of labels: the generator and the model."""

import itertools
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from beatssl.common import storage
from beatssl.common.settings import Settings
from beatssl.common.units import Array
from beatssl.decoding.config import DecoderConfig
from beatssl.models.description import model_name
from beatssl.training.config import Count, Versions

_Share = Annotated[float, Field(ge=0, le=1)]
_Model = Annotated[str, Field(min_length=1), AfterValidator(model_name)]


class Generated(Settings):
    """The music that is generated, with its exact beats and bars."""

    songs: Count = 4000
    seconds: float = Field(default=15.0, ge=2, le=60)
    share: float = Field(default=0.5, ge=0, lt=1)
    """Of each batch, once there is real audio to learn from."""
    preset: Literal["varied", "lively", "both", "subtle"] = "varied"
    """`lively` adds freer playing, changes of section, studio effects, and talk or applause.

    With `both`, every other song is lively. `subtle` songs are lively, and show their bars less by
    accents and drums than by harmony, bass and phrase.
    """
    one_shots: Annotated[str, Field(min_length=1), AfterValidator(storage.absolute)] | None = None
    """A file of recorded notes and drum strokes for lively and subtle songs to play."""


class Labelling(Settings):
    """When and how the model labels the real audio."""

    at: tuple[Annotated[float, Field(ge=0, lt=1)], ...] = (0.75,)
    """A round of labelling comes after each of these shares of the steps.

    At 0, the model that the job starts from labels the audio before the first step.
    """
    least_minutes: float = Field(default=0.0, ge=0, le=1e8)
    """The job stops if the labels find a clear beat in less audio than this."""
    segments: Count | None = None
    """At most this many are labelled in a round, and each round draws its own."""
    versions: Versions = ((1.0, 0),)
    """Pairs of speed and transposition in bands. The model's activations for them are averaged."""
    transition_lambda: float | None = Field(default=None, ge=0, le=1e9)
    """Replaces the decoder's own while labelling. A lower one lets the labels follow rubato."""
    teachers: tuple[_Model, ...] = Field(default=(), max_length=16)
    """Other models, whose activations are averaged with those of the one that is trained."""
    full_strength: _Share = 0.8
    """A beat whose activation was lower than this gets a target that is lower in proportion."""
    beat_confidence: tuple[_Share, _Share] = (0.0, 0.0)
    """Beats have no weight below the first confidence, and full weight at the second."""
    downbeat_confidence: tuple[_Share, _Share] = (0.0, 0.0)

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if any(earlier >= later for earlier, later in itertools.pairwise(self.at)):
            raise ValueError("the shares in `at` must rise")
        for low, high in (self.beat_confidence, self.downbeat_confidence):
            if low > high:
                raise ValueError(f"a confidence range runs from low to high, not {low} to {high}")
        return self

    def steps(self, total: int) -> list[int]:
        """List the steps after which the rounds come, in a run of `total` steps."""
        steps = {round(share * total) for share in self.at}
        return sorted(steps - {total} - (set() if 0 in self.at else {0}))

    def decoder(self, own: DecoderConfig) -> DecoderConfig:
        """Give the decoder that makes the labels, for a model that tracks with `own`."""
        stiffness = self.transition_lambda
        return own if stiffness is None else own.changed({"transition_lambda": stiffness})

    def weights(self, confidence: Array) -> Array:
        """Weigh a segment's beats and downbeats, from the confidence in each."""
        low, high = np.array([self.beat_confidence, self.downbeat_confidence]).T
        ramps = ((confidence - low) / np.maximum(high - low, 1e-9)).clip(0, 1)
        return np.minimum.accumulate(ramps)  # bars count no more than the beats they are made of
