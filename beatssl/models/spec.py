"""What a model is made of. This is the configuration, and the JSON half of a saved model."""

from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from beatssl.decoding import Beats, DecoderConfig, decode
from beatssl.features.mel import Mel
from beatssl.settings import Settings
from beatssl.units import Array

if TYPE_CHECKING:
    from beatssl.models.encoder import Encoder


class _EncoderSpec(Settings):
    level_range_db: PositiveFloat | None = None
    """If set, input is measured against its own mean power and cut off this far below it."""


class TransformerSpec(_EncoderSpec):
    """The encoder of Gagneré, Essid and Peeters (2024)."""

    name: Literal["transformer"] = "transformer"
    layers: PositiveInt = 8
    heads: PositiveInt = 8
    width: PositiveInt = 512
    feed_forward: PositiveInt = 1024
    dropout: float = Field(default=0.1, ge=0, lt=1)
    position_kernel: PositiveInt = 128
    position_groups: PositiveInt = 16

    @model_validator(mode="after")
    def _check_width(self) -> Self:
        if self.width % self.heads or self.width % self.position_groups:
            raise ValueError("width must be a multiple of heads and of position_groups")
        return self

    def build(self, size: int) -> "Encoder":
        from beatssl.models.transformer import Transformer

        return Transformer(self, size)


class DilatedSpec(_EncoderSpec):
    """Residual convolutions over time, whose dilation doubles from layer to layer."""

    name: Literal["dilated"] = "dilated"
    layers: PositiveInt = 8
    width: PositiveInt = 64
    kernel: Literal[3, 5, 7] = 5
    max_dilation: PositiveInt = 128
    """Past this, the dilation starts again from 1."""
    flux: bool = True
    """Also feed each band's rise since the previous frame."""

    def build(self, size: int) -> "Encoder":
        from beatssl.models.dilated import Dilated

        return Dilated(self, size)


EncoderSpec = Annotated[TransformerSpec | DilatedSpec, Field(discriminator="name")]
Features = Mel


class HeadSpec(Settings):
    """A probe on a learned weighted sum of the encoder's layers."""

    name: Literal["linear", "mlp"] = "linear"


class ModelSpec(Settings):
    features: Features
    encoder: EncoderSpec
    head: HeadSpec | None = None
    decoder: DecoderConfig = DecoderConfig()

    def decode(self, activations: Array) -> Beats:
        """Beats from this model's `(frames, outputs)` activations."""
        return decode(activations[:, 0], self.features.fps, self.decoder)
