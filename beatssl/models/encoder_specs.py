"""The settings of each kind of encoder."""

from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from beatssl.common.settings import Settings

if TYPE_CHECKING:
    from beatssl.models.encoder import Network
    from beatssl.models.front_end import Features

Dropout = Annotated[float, Field(ge=0, lt=1)]


class _EncoderSpec(Settings):
    level_range_db: PositiveFloat | None = None
    """If set, input is measured against its own mean power and cut off this far below it."""
    per_stem: bool = False
    """Two networks of this shape with their own weights: one hears the drums, one the rest."""
    framewise: ClassVar[bool] = True

    def check(self, bands: int) -> None:
        """Raise `ValueError` if it cannot take this many bands."""


class TransformerSpec(_EncoderSpec):
    """The encoder of Gagneré, Essid and Peeters (2024)."""

    name: Literal["transformer"] = "transformer"
    layers: PositiveInt = 8
    heads: PositiveInt = 8
    width: PositiveInt = 512
    feed_forward: PositiveInt = 1024
    dropout: Dropout = 0.1
    position_kernel: PositiveInt = 128
    position_groups: PositiveInt = 16

    @model_validator(mode="after")
    def _check_width(self) -> Self:
        if self.width % self.heads or self.width % self.position_groups:
            raise ValueError("width must be a multiple of heads and of position_groups")
        return self

    def build(self, features: "Features") -> "Network":
        from beatssl.models.transformer import Transformer

        return Transformer(self, features.bands)


class DilatedSpec(_EncoderSpec):
    """Residual convolutions over time, whose dilation doubles from layer to layer."""

    name: Literal["dilated"] = "dilated"
    layers: PositiveInt = 8
    width: PositiveInt = 64
    kernel: Literal[3, 5, 7] = 5
    max_dilation: PositiveInt = 128
    """Past this, the dilation starts again from 1."""
    flux: bool = True
    """Also feed each band's rise since the previous frame."""

    def build(self, features: "Features") -> "Network":
        from beatssl.models.dilated import Dilated

        return Dilated(self, features.bands)


class HarmonicSpec(_EncoderSpec):
    """Dilated convolutions that also hear changes of harmony. It suits `semitones` features."""

    name: Literal["harmonic"] = "harmonic"
    layers: PositiveInt = 12
    width: PositiveInt = 64
    max_dilation: PositiveInt = 32
    templates: PositiveInt = 16
    """Learned patterns of chord change."""
    dropout: Dropout = 0.1

    def build(self, features: "Features") -> "Network":
        from beatssl.models.harmonic import Harmonic

        return Harmonic(self, features.bands)


class Convolution(Settings):
    channels: PositiveInt
    kernel: tuple[PositiveInt, PositiveInt]
    """Bands, then frames."""
    pool: PositiveInt = 1
    """The maximum is then taken over this many bands."""
    pad_bands: bool = True

    def bands_after(self, bands: int) -> int:
        return (bands if self.pad_bands else bands - self.kernel[0] + 1) // self.pool


class Temporal(Settings):
    """A residual block for each of the dilations 1, 2, 4, ..."""

    channels: PositiveInt
    kernel: Literal[3, 5, 7] = 5
    dilations: PositiveInt
    dropout: Dropout = 0.1


class StackSpec(_EncoderSpec):
    """The other papers' networks: 2-D convolutions, then TCNs, then bidirectional GRUs."""

    name: Literal["stack"] = "stack"
    batch_norm: bool = False
    convolutions: tuple[Convolution, ...] = ()
    temporal: tuple[Temporal, ...] = ()
    gru_layers: NonNegativeInt = 0
    gru_units: PositiveInt = 128
    activation: Literal["relu", "elu"] = "relu"
    dropout: Dropout = 0.1

    def check(self, bands: int) -> None:
        if not (self.convolutions or self.temporal or self.gru_layers):
            raise ValueError("a stack encoder needs convolutions, temporal or gru_layers")
        for convolution in self.convolutions:
            if (bands := convolution.bands_after(bands)) < 1:
                raise ValueError(
                    "the encoder's convolutions need more bands than the features have"
                )

    def build(self, features: "Features") -> "Network":
        from beatssl.models.stack import Stack

        return Stack(self, features.bands)


class TempogramSpec(_EncoderSpec):
    """Learned onset curves, their autocorrelation, and from that a distribution over tempi."""

    name: Literal["tempogram"] = "tempogram"
    width: PositiveInt = 32
    curves: PositiveInt = 4
    min_bpm: float = Field(default=40.0, ge=10)
    octaves: float = Field(default=3.0, ge=1)
    bins_per_octave: PositiveInt = 40
    framewise: ClassVar[bool] = False

    def build(self, features: "Features") -> "Network":
        from beatssl.models.tempogram import Tempogram

        return Tempogram(self, features.bands, features.fps)


EncoderSpec = Annotated[
    TransformerSpec | DilatedSpec | HarmonicSpec | StackSpec | TempogramSpec,
    Field(discriminator="name"),
]
