"""The settings of the `harmonic` encoder."""

from typing import ClassVar, Literal

from pydantic import NonNegativeInt, PositiveInt

from beatssl.models.encoders.base import Dropout, EncoderSettings

SPANS = (4, 9, 20, 44)  # pooled frames: from a fast beat to a bar
REGISTERS = ((0, 27), (27, 63))  # semitone bands of the bass and of the chords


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

    def dilations(self) -> tuple[list[int], list[int], list[int]]:
        """Of the layers before the slow ones, of those, and of the layers after them."""

        def rising(count: int) -> list[int]:
            return [2 ** (n % self.max_dilation.bit_length()) for n in range(count)]

        before = self.layers // 2 if self.slow_layers else self.layers
        return rising(before), rising(self.slow_layers), rising(self.layers - before)[::-1]


ENCODER = HarmonicSpec
