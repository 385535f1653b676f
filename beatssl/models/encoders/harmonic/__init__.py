"""The settings of the `harmonic` encoder."""

from typing import ClassVar, Literal

from pydantic import Field

from beatssl.models.encoders.base import Dropout, EncoderSettings, Layers, LayersOrNone, Size

SPANS = (4, 9, 20, 44)  # pooled frames: from a fast beat to a bar
REGISTERS = ((0, 27), (27, 63))  # semitone bands of the bass and of the chords
BAND_STRIDE = 4  # bands that the convolution over frequency takes as one step
HEAD_WIDTH = 32
REACH = 100  # slow frames that attention sees each way, so a whole track looks like a crop


class HarmonicSpec(EncoderSettings):
    """Dilated convolutions that also hear changes of harmony. It suits `semitones` features."""

    name: Literal["harmonic"] = "harmonic"
    layers: Layers = 12
    slow_layers: LayersOrNone = 0
    """Further layers, in the middle of those, that run at half their frame rate."""
    width: Size = 64
    max_dilation: Size = 32
    templates: Size = 16
    """Learned patterns of chord change."""
    attention_layers: LayersOrNone = 0
    """Layers of self-attention, spread evenly among the slow ones, and at most one for each."""
    band_channels: int = Field(default=0, ge=0, le=1024)
    """Channels of a first convolution over time and frequency. With 0 there is none."""
    dropout: Dropout = 0.1
    network_module: ClassVar[str] = f"{__name__}.network"

    @property
    def heads(self) -> int:
        """The heads of each attention layer."""
        return max(self.width // HEAD_WIDTH, 1)

    def check_new(self) -> None:
        if self.attention_layers > self.slow_layers:
            raise ValueError(
                f"encoder.attention_layers is {self.attention_layers}, but each needs a slow "
                f"layer, and encoder.slow_layers is {self.slow_layers}"
            )

    def attends_before(self, layer: int) -> bool:
        """Say whether an attention layer comes before the slow layer of this number."""
        count = self.attention_layers
        return layer in {(n + 1) * self.slow_layers // (count + 1) for n in range(count)}

    def dilations(self) -> tuple[list[int], list[int], list[int]]:
        """List the dilations before the slow layers, in them, and after them."""

        def rising(count: int) -> list[int]:
            return [2 ** (n % self.max_dilation.bit_length()) for n in range(count)]

        before = self.layers // 2 if self.slow_layers else self.layers
        return rising(before), rising(self.slow_layers), rising(self.layers - before)[::-1]


ENCODER = HarmonicSpec
