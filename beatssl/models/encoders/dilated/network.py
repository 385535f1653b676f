"""A stack of dilated residual convolutions, sized for a CPU."""

import torch
from torch import Tensor, nn

from beatssl.models.encoders.dilated import DilatedSpec
from beatssl.models.encoders.layers import TimeConv, rise
from beatssl.models.encoders.network import Network
from beatssl.models.front_end import Features


class Dilated(Network):
    def __init__(self, spec: DilatedSpec, bands: int) -> None:
        super().__init__(spec.width, spec.layers)
        self.flux = spec.flux
        self.stem = TimeConv(bands * (2 if spec.flux else 1), spec.width, 3)
        cycle = spec.max_dilation.bit_length()
        self.layers = nn.ModuleList(
            nn.Sequential(
                nn.LayerNorm(spec.width),
                TimeConv(spec.width, spec.width, spec.kernel, 2 ** (index % cycle)),
                nn.GELU(),
                TimeConv(spec.width, spec.width, 1),
            )
            for index in range(spec.layers)
        )

    def forward(self, x: Tensor) -> list[Tensor]:
        if self.flux:
            x = torch.cat([x, rise(x)], dim=-1)
        x = self.stem(x)
        outputs = []
        for layer in self.layers:
            x = x + layer(x)
            outputs.append(x)
        return outputs


def build(spec: DilatedSpec, features: Features) -> Dilated:
    return Dilated(spec, features.bands)
