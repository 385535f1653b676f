"""The settings of the `harmonic-transformer` encoder."""

from typing import ClassVar, Literal, Self

from pydantic import model_validator

from beatssl.models.encoders.base import Dropout, EncoderSettings, Layers, Size


class HarmonicTransformerSpec(EncoderSettings):
    """The `harmonic` encoder with self-attention in place of its dilated convolutions."""

    name: Literal["harmonic-transformer"] = "harmonic-transformer"
    layers: Layers = 4
    width: Size = 96
    heads: Size = 3
    feed_forward: Size = 192
    templates: Size = 16
    """Learned patterns of chord change."""
    dropout: Dropout = 0.0
    network_module: ClassVar[str] = f"{__name__}.network"

    @model_validator(mode="after")
    def _check_width(self) -> Self:
        if self.width % (2 * self.heads):
            raise ValueError("width must be a multiple of twice the heads")
        return self


ENCODER = HarmonicTransformerSpec
