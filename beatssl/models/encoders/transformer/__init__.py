"""The settings of the `transformer` encoder."""

from typing import ClassVar, Literal, Self

from pydantic import model_validator

from beatssl.models.encoders.base import Dropout, EncoderSettings, Layers, Size


class TransformerSpec(EncoderSettings):
    """The encoder of Gagneré, Essid and Peeters (2024)."""

    name: Literal["transformer"] = "transformer"
    layers: Layers = 8
    heads: Size = 8
    width: Size = 512
    feed_forward: Size = 1024
    dropout: Dropout = 0.1
    position_kernel: Size = 128
    position_groups: Size = 16
    network_module: ClassVar[str] = f"{__name__}.network"

    @model_validator(mode="after")
    def _check_width(self) -> Self:
        if self.width % self.heads or self.width % self.position_groups:
            raise ValueError("width must be a multiple of heads and of position_groups")
        return self


ENCODER = TransformerSpec
