"""The settings of the `stack` encoder."""

from typing import ClassVar, Literal

from pydantic import Field

from beatssl.common.settings import Settings
from beatssl.models.encoders.base import Dropout, EncoderSettings, LayersOrNone, Size


class Convolution(Settings):
    """Describes one 2-D convolution of a `stack` encoder, and the pooling after it."""

    channels: Size
    kernel: tuple[Size, Size]
    """Bands, then frames."""
    pool: Size = 1
    """The maximum is then taken over this many bands."""
    pad_bands: bool = True

    def bands_after(self, bands: int) -> int:
        return (bands if self.pad_bands else bands - self.kernel[0] + 1) // self.pool


class Temporal(Settings):
    """Describes a TCN, which has a residual block for each of the dilations 1, 2, 4, ..."""

    channels: Size
    kernel: Literal[3, 5, 7] = 5
    dilations: int = Field(gt=0, le=20)
    dropout: Dropout = 0.1


class StackSpec(EncoderSettings):
    """The other papers' networks: 2-D convolutions, then TCNs, then bidirectional GRUs."""

    name: Literal["stack"] = "stack"
    batch_norm: bool = False
    convolutions: tuple[Convolution, ...] = ()
    temporal: tuple[Temporal, ...] = ()
    gru_layers: LayersOrNone = 0
    gru_units: Size = 128
    activation: Literal["relu", "elu"] = "relu"
    dropout: Dropout = 0.1
    network_module: ClassVar[str] = f"{__name__}.network"

    def check(self, bands: int) -> None:
        if not (self.convolutions or self.temporal or self.gru_layers):
            raise ValueError("a stack encoder needs convolutions, temporal or gru_layers")
        for convolution in self.convolutions:
            if (bands := convolution.bands_after(bands)) < 1:
                raise ValueError(
                    "the encoder's convolutions need more bands than the features have"
                )


ENCODER = StackSpec
