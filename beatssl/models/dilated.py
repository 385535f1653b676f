"""A stack of dilated residual convolutions, sized for a CPU."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from beatssl.models.encoder import Network
from beatssl.models.encoder_specs import DilatedSpec

_FLUX_GAIN = 4.0  # brings a band's rise to about the scale of its standardised level


def rise(x: Tensor) -> Tensor:
    """How much each band of `(batch, frames, bands)` has risen since the frame before."""
    return _FLUX_GAIN * x.diff(dim=1, prepend=x[:, :1]).relu()


class TimeConv(nn.Conv1d):
    """A centred convolution on `(batch, frames, channels)`."""

    def __init__(self, inputs: int, outputs: int, kernel: int, dilation: int = 1) -> None:
        super().__init__(inputs, outputs, kernel, dilation=dilation)

    def forward(self, x: Tensor) -> Tensor:
        # Seen as a channels-last image, the input needs no copy and takes the fastest kernel.
        dilation = self.dilation[0]
        image = functional.conv2d(
            x[:, None].permute(0, 3, 1, 2),
            self.weight[:, :, None],
            self.bias,
            padding=(0, self.kernel_size[0] // 2 * dilation),
            dilation=(1, dilation),
        )
        return image.permute(0, 2, 3, 1).squeeze(1)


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
