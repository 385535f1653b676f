"""An encoder from outside the package: `encoder.name=gated_encoder:GatedEncoder`."""

from pydantic import PositiveInt
from torch import Tensor, nn
from torch.nn import functional

import beatssl


class GatedEncoder(beatssl.EncoderSettings):
    """Gated convolutions over time. Each field is a key of the job's `encoder` section."""

    layers: PositiveInt = 6
    width: PositiveInt = 48

    def build(self, features: beatssl.Features) -> beatssl.Network:
        return GatedNetwork(features.bands, self.width, self.layers)


class GatedNetwork(beatssl.Network):
    def __init__(self, bands: int, width: int, depth: int) -> None:
        super().__init__(width, depth)
        self.project = nn.Conv1d(bands, width, 1)
        self.layers = nn.ModuleList(
            nn.Conv1d(width, 2 * width, 3, dilation=2**index, padding="same")
            for index in range(depth)
        )

    def forward(self, level: Tensor) -> list[Tensor]:
        """From standardised `(batch, frames, bands)` to one `(batch, frames, width)` a layer."""
        hidden, outputs = self.project(level.transpose(1, 2)), []
        for layer in self.layers:
            hidden = hidden + functional.glu(layer(hidden), dim=1)
            outputs.append(hidden.transpose(1, 2))
        return outputs
