"""What every encoder's settings have in common. Importable without torch."""

import importlib
from typing import TYPE_CHECKING, Annotated, ClassVar

from pydantic import Field, PositiveFloat

from beatssl.common.settings import Settings
from beatssl.models.front_end import Features

if TYPE_CHECKING:
    from beatssl.models.encoders.network import Network

Dropout = Annotated[float, Field(ge=0, lt=1)]


class EncoderSettings(Settings):
    """The settings of one kind of encoder. Its fields are the keys of a job's `encoder` section.

    A subclass either overrides `build` or sets `network_module`.
    """

    name: str
    level_range_db: PositiveFloat | None = None
    """If set, input is measured against its own mean power and cut off this far below it."""
    per_stem: bool = False
    """Two networks of this shape with their own weights: one hears the drums, one the rest."""
    framewise: ClassVar[bool] = True
    """False if the network gives one frame for a whole excerpt."""
    network_module: ClassVar[str | None] = None
    """A module with a function `build(spec, features)`, which only `build` imports."""

    def check(self, bands: int) -> None:
        """Raise `ValueError` if it cannot take this many bands."""

    def build(self, features: Features) -> "Network":
        """A new network for spectrograms of `features.bands` bands at `features.fps` frames/s."""
        if self.network_module is None:
            raise NotImplementedError
        return importlib.import_module(self.network_module).build(self, features)
