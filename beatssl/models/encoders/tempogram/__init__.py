"""The settings of the `tempogram` encoder."""

from typing import ClassVar, Literal

from pydantic import Field

from beatssl.models.encoders.base import EncoderSettings, Size


class TempogramSpec(EncoderSettings):
    """Learned onset curves, their autocorrelation, and from that a distribution over tempi."""

    name: Literal["tempogram"] = "tempogram"
    width: Size = 32
    curves: Size = 4
    min_bpm: float = Field(default=40.0, ge=10, le=1000)
    octaves: float = Field(default=3.0, ge=1, le=10)
    bins_per_octave: Size = 40
    framewise: ClassVar[bool] = False
    network_module: ClassVar[str] = f"{__name__}.network"


ENCODER = TempogramSpec
