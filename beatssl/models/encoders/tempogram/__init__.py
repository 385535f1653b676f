"""The settings of the `tempogram` encoder."""

from typing import ClassVar, Literal

from pydantic import Field, PositiveInt

from beatssl.models.encoders.base import EncoderSettings


class TempogramSpec(EncoderSettings):
    """Learned onset curves, their autocorrelation, and from that a distribution over tempi."""

    name: Literal["tempogram"] = "tempogram"
    width: PositiveInt = 32
    curves: PositiveInt = 4
    min_bpm: float = Field(default=40.0, ge=10)
    octaves: float = Field(default=3.0, ge=1)
    bins_per_octave: PositiveInt = 40
    framewise: ClassVar[bool] = False
    network_module: ClassVar[str] = f"{__name__}.network"


ENCODER = TempogramSpec
