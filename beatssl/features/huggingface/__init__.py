"""The hidden states of a Hugging Face audio encoder, in the place of a spectrogram."""

import os
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, model_validator

from beatssl.common.settings import Settings
from beatssl.common.units import Array, Samples, Seconds
from beatssl.errors import ConfigError
from beatssl.features.huggingface.hub import fetch_weights, read_facts

CONTEXT: Seconds = 2.0
"""How much audio the encoder hears on either side of the frames that are kept."""

_USUAL_FPS = 50
_FROM_THE_MODEL = ("revision", "sample_rate", "width", "remote_code")


class HuggingFace(Settings):
    """Computes some layers of a frozen encoder, side by side, at `sample_rate / hop` frames/s.

    Give `model` and `layers`. The other fields are then read from the model's configuration, and
    are saved with a run, so that it goes on with the same weights.
    """

    name: Literal["huggingface"] = "huggingface"
    model: str = Field(min_length=1)
    """A name on the hub, or a local folder."""
    layers: tuple[Annotated[int, Field(ge=0, le=1000)], ...] = Field(min_length=1, max_length=1000)
    """Layer 0 is the transformer's input, and layer `n` the output of its block `n`."""
    revision: str | None = None
    sample_rate: int = Field(ge=4000, le=96000)
    hop: int = Field(gt=0, le=65_536)
    width: int = Field(gt=0, le=65_536)
    remote_code: StrictBool
    """Whether the model runs code of its own, which needs the user's trust."""

    @model_validator(mode="before")
    @classmethod
    def _from_the_model(cls, values: Any) -> Any:
        if not isinstance(values, dict) or not isinstance(model := values.get("model"), str):
            return values
        if model and not {"hop", *_FROM_THE_MODEL} <= values.keys():
            model = os.path.abspath(model) if os.path.isdir(model) else model
            try:
                facts = read_facts(model, values.get("revision"))
            except ConfigError as error:
                raise ValueError(error) from None
            usual = {"layers": [facts.depth], "hop": round(facts.sample_rate / _USUAL_FPS)}
            usual |= {key: getattr(facts, key) for key in _FROM_THE_MODEL}
            values = usual | values | {"model": model, "revision": facts.revision}
        return values

    @model_validator(mode="after")
    def _check_layers(self) -> Self:
        if len(set(self.layers)) < len(self.layers):
            raise ValueError("layers names a layer twice")
        return self

    @property
    def fps(self) -> float:
        return self.sample_rate / self.hop

    @property
    def bands(self) -> int:
        """The number of values in a frame."""
        return self.width * len(self.layers)

    @property
    def window(self) -> int:
        """The number of samples around a frame that it needs to hear."""
        return round(2 * CONTEXT * self.sample_rate)

    def check(self) -> None:
        """Fetch the weights. Raises `ConfigError` if they cannot be had, or do not fit."""
        facts = read_facts(self.model, self.revision)
        for key in ("sample_rate", "width", "remote_code"):
            if (own := getattr(self, key)) != (theirs := getattr(facts, key)):
                raise ConfigError(f"features.{key} is {own}, but {self.model} has {theirs}")
        if max(self.layers) > facts.depth:
            raise ConfigError(f"features.layers: {self.model} has the layers 0 to {facts.depth}")
        fetch_weights(self.model, self.revision)

    def __call__(self, samples: Samples) -> Array:
        """Compute `(frames, bands)` hidden states from mono audio at `sample_rate`."""
        from beatssl.features.huggingface.network import hidden_states

        return hidden_states(self, samples)
