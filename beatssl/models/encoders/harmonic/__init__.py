"""The settings of the `harmonic` encoder."""

from typing import ClassVar, Literal

from pydantic import NonNegativeInt, PositiveInt

from beatssl.models.encoders.base import Dropout, EncoderSettings

SPANS = (4, 9, 20, 44)  # pooled frames: from a fast beat to a bar
REGISTERS = ((0, 27), (27, 63))  # semitone bands of the bass and of the chords
BAND_STRIDE = 4  # bands that the convolution over frequency takes as one step
HEAD_WIDTH = 32
REACH = 100  # slow frames that attention sees each way, so a whole track looks like a crop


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
    attention_layers: NonNegativeInt = 0
    """Layers of self-attention, spread evenly among the slow ones, and at most one for each."""
    band_channels: NonNegativeInt = 0
    """Channels of a first convolution over time and frequency. With 0 there is none."""
    dropout: Dropout = 0.1
    network_module: ClassVar[str] = f"{__name__}.network"

    @property
    def heads(self) -> int:
        """The heads of each attention layer."""
        return max(self.width // HEAD_WIDTH, 1)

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
