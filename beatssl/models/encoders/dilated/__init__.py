"""The settings of the `dilated` encoder."""

from typing import ClassVar, Literal

from beatssl.models.encoders.base import EncoderSettings, Layers, Size


class DilatedSpec(EncoderSettings):
    """Residual convolutions over time, whose dilation doubles from layer to layer."""

    name: Literal["dilated"] = "dilated"
    layers: Layers = 8
    width: Size = 64
    kernel: Literal[3, 5, 7] = 5
    max_dilation: Size = 128
    """Past this, the dilation starts again from 1."""
    flux: bool = True
    """Also feed each band's rise since the previous frame."""
    network_module: ClassVar[str] = f"{__name__}.network"


ENCODER = DilatedSpec
