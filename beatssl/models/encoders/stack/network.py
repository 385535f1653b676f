"""2-D convolutions, temporal convolutions and bidirectional GRUs, each optional."""

import torch
from torch import Tensor, nn

from beatssl.models.encoders.layers import TimeConv
from beatssl.models.encoders.network import Network
from beatssl.models.encoders.stack import StackSpec, Temporal
from beatssl.models.front_end import Features


class _Residual(nn.Module):
    """Two dilated convolutions side by side, one twice as wide (Böck and Davies 2020)."""

    def __init__(self, inputs: int, spec: Temporal, dilation: int, activation: nn.Module) -> None:
        super().__init__()
        self.shortcut = TimeConv(inputs, spec.channels, 1)
        self.rates = nn.ModuleList(
            TimeConv(inputs, spec.channels, spec.kernel, rate) for rate in (dilation, 2 * dilation)
        )
        self.activation = activation
        self.dropout = nn.Dropout(spec.dropout)
        self.merges = nn.ModuleList(TimeConv(spec.channels, spec.channels, 1) for _ in self.rates)

    def forward(self, x: Tensor) -> Tensor:
        total = self.shortcut(x)
        for convolve, merge in zip(self.rates, self.merges, strict=True):
            total = total + merge(self.dropout(self.activation(convolve(x))))
        return total


class Stack(Network):
    def __init__(self, spec: StackSpec, bands: int) -> None:
        activation = nn.ReLU if spec.activation == "relu" else nn.ELU
        image: list[nn.Module] = [nn.BatchNorm2d(1)] if spec.batch_norm else []
        channels = 1
        for block in spec.convolutions:
            height, length = block.kernel
            rows = ((height - 1) // 2, height // 2) if block.pad_bands else (0, 0)
            image += [
                nn.ZeroPad2d(((length - 1) // 2, length // 2, *rows)),
                nn.Conv2d(channels, block.channels, block.kernel),
                nn.MaxPool2d((block.pool, 1)),
                activation(),
                nn.Dropout(spec.dropout),
            ]
            channels, bands = block.channels, block.bands_after(bands)
        width, temporal = channels * bands, []
        for stage in spec.temporal:
            for power in range(stage.dilations):
                temporal.append(_Residual(width, stage, 2**power, activation()))
                width = stage.channels
        super().__init__(2 * spec.gru_units if spec.gru_layers else width, depth=1)
        self.image = nn.Sequential(*image)
        self.temporal = nn.Sequential(*temporal, *([activation()] if temporal else []))
        self.gru = None
        if spec.gru_layers:
            self.gru = nn.GRU(
                width, spec.gru_units, spec.gru_layers, batch_first=True, bidirectional=True
            )
        self.dropout = nn.Dropout(spec.dropout)

    def forward(self, x: Tensor) -> list[Tensor]:
        x = self.temporal(self.image(x.transpose(1, 2)[:, None]).flatten(1, 2).transpose(1, 2))
        if self.gru is None:
            return [x]
        # Under any autocast cuDNN would run it in float16, in which most of its gradients vanish.
        with torch.autocast("cuda", enabled=False), torch.autocast("cpu", enabled=False):
            return [self.dropout(self.gru(x.float())[0])]


def build(spec: StackSpec, features: Features) -> Stack:
    return Stack(spec, features.bands)
