"""What every encoder's settings have in common. Importable without torch."""

import importlib
from typing import TYPE_CHECKING, Annotated, ClassVar

from pydantic import Field

from beatssl.common.import_paths import Named
from beatssl.features.spectrum import SILENCE_DB
from beatssl.models.front_end import Features

if TYPE_CHECKING:
    from beatssl.models.encoders.network import Network

Dropout = Annotated[float, Field(ge=0, lt=1)]
Layers = Annotated[int, Field(gt=0, le=256)]
LayersOrNone = Annotated[int, Field(ge=0, le=256)]
Size = Annotated[int, Field(gt=0, le=16_384)]
"""A count of channels, units, heads or frames."""
FLUX_GAIN = 4.0  # brings a band's rise to about the scale of its standardised level
SLOWEST_TURN = 300.0  # frames a radian, in rotary positions
QUIETEST_DB = SILENCE_DB + 1  # a reference level below this would lift silence off the floor


class EncoderSettings(Named):
    """Configures and builds one kind of encoder. Its fields are the keys of a job's `encoder`.

    A subclass either overrides `build` or sets `network_module`. One outside the package is named
    by its import path, as in `encoder.name=my_package.module:MyEncoder`:

        class MyEncoder(beatssl.EncoderSettings):
            width: int = 32

            def build(self, features):
                return MyNetwork(features.bands, self.width)
    """

    level_range_db: float | None = Field(default=None, gt=0, le=1000)
    """If set, input is measured against its own mean power and cut off this far below it."""
    per_stem: bool = False
    """Two networks of this shape with their own weights: one hears the drums, one the rest."""
    framewise: ClassVar[bool] = True
    """False if the network gives one frame for a whole excerpt."""
    network_module: ClassVar[str | None] = None
    """A module with a function `build(spec, features)`, which only `build` imports."""

    @classmethod
    def must_define(cls) -> tuple[str, ...]:
        """Name the methods that a subclass has to override."""
        return () if cls.network_module else ("build",)

    def check(self, bands: int) -> None:
        """Raise `ValueError` if the encoder cannot take spectrograms of this many bands."""

    def check_new(self) -> None:
        """Raise `ValueError` if a new network would ignore a setting. Saved ones still load."""

    def build(self, features: Features) -> "Network":
        """Build a new network for spectrograms of `features.bands` bands at `features.fps`."""
        if self.network_module is None:
            raise NotImplementedError
        return importlib.import_module(self.network_module).build(self, features)
