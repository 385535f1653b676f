"""Layers that several networks share."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from beatssl.models.encoders.base import FLUX_GAIN, SLOWEST_TURN


def rise(x: Tensor) -> Tensor:
    """Return how much each band of `(batch, frames, bands)` has risen since the frame before."""
    return FLUX_GAIN * x.diff(dim=1, prepend=x[:, :1]).relu()


def rotated(x: Tensor) -> Tensor:
    """Turn each pair of units in `(..., frames, width)` by an angle that grows with the frame."""
    frames, pairs = x.shape[-2], x.shape[-1] // 2
    speeds = SLOWEST_TURN ** -(torch.arange(pairs, device=x.device) / pairs)
    angles = torch.arange(frames, device=x.device)[:, None] * speeds
    cos, sin = angles.cos().to(x.dtype), angles.sin().to(x.dtype)
    first, second = x.chunk(2, dim=-1)
    return torch.cat([first * cos - second * sin, first * sin + second * cos], dim=-1)


def attended(query: Tensor, key: Tensor, value: Tensor, reach: int) -> Tensor:
    """Attend to frames less than `reach` away, in tensors of `(batch, heads, frames, width)`.

    On a CPU in bfloat16, this is three times as fast as torch's fused attention.
    """
    frames, scale = torch.arange(query.shape[2], device=query.device), query.shape[3] ** -0.5
    far = ((frames[:, None] - frames).abs() >= reach).to(query.dtype) * -1e4
    odds = torch.baddbmm(far, query.flatten(0, 1), key.flatten(0, 1).mT, alpha=scale).softmax(-1)
    return (odds @ value.flatten(0, 1)).unflatten(0, query.shape[:2])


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
