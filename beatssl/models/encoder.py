"""What all encoders share: input scaling, and one output a layer."""

import math
from collections.abc import Iterable

import torch
from torch import Tensor, nn

from beatssl.features.spectrum import SILENCE_DB
from beatssl.units import Array

_NEPERS = math.log(10) / 10  # of power, per dB
_QUIETEST_DB = SILENCE_DB + 1  # a reference below this would lift silence off the floor


class Standardise(nn.Module):
    """Per-band mean and deviation of the training set, kept with the weights."""

    mean: Tensor
    deviation: Tensor

    def __init__(self, size: int, level_range_db: float | None) -> None:
        super().__init__()
        self.level_range_db = level_range_db
        self.register_buffer("mean", torch.zeros(size))
        self.register_buffer("deviation", torch.ones(size))

    def _relative(self, level: Tensor) -> Tensor:
        level = level.float()
        if self.level_range_db is None:
            return level
        power = (level * _NEPERS).exp().mean(dim=(1, 2), keepdim=True)
        reference = (power.log() / _NEPERS).clamp(min=_QUIETEST_DB + self.level_range_db)
        return (level - reference).clamp(min=-self.level_range_db)

    def fit(self, spectrograms: Iterable[Array]) -> None:
        """Take the statistics from `(frames, size)` arrays."""
        count, total, squares = 0, torch.zeros(1).double(), torch.zeros(1).double()
        for spectrogram in spectrograms:
            level = self._relative(torch.tensor(spectrogram)[None])[0].double()
            count += len(level)
            total, squares = total + level.sum(0), squares + level.square().sum(0)
        mean = total / count
        self.mean.copy_(mean)
        # A band that is empty in the training set must not blow up on other audio.
        self.deviation.copy_((squares / count - mean.square()).clamp(min=4.0).sqrt())

    def forward(self, level: Tensor) -> Tensor:
        return (self._relative(level) - self.mean) / self.deviation


class Encoder(nn.Module):
    """Maps `(batch, frames, size)` dB to `depth` tensors `(batch, frames, width)`."""

    def __init__(self, size: int, width: int, depth: int, level_range_db: float | None) -> None:
        super().__init__()
        self.width = width
        self.depth = depth
        self.standardise = Standardise(size, level_range_db)

    def encode(self, standardised: Tensor) -> list[Tensor]:
        raise NotImplementedError

    def forward(self, features: Tensor) -> list[Tensor]:
        return self.encode(self.standardise(features))
