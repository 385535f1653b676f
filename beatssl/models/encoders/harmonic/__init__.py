"""The settings of the `harmonic` encoder."""

from typing import ClassVar, Literal

from pydantic import NonNegativeInt, PositiveInt

from beatssl.models.encoders.base import Dropout, EncoderSettings


class HarmonicSpec(EncoderSettings):
    """Dilated convolutions that also hear changes of harmony. It suits `semitones` features."""

    name: Literal["harmonic"] = "harmonic"
    layers: PositiveInt = 12
    slow_layers: NonNegativeInt = 0
    """Further layers, in the middle of those, that run at half their frame rate."""
    width: PositiveInt = 64
    max_dilation: PositiveInt = 32
    templates: PositiveInt = 16
    """Learned patterns of chord change."""
    dropout: Dropout = 0.1
    network_module: ClassVar[str] = f"{__name__}.network"


ENCODER = HarmonicSpec
