"""A moving average of a model's weights, which is steadier than the weights of any one step."""

import copy

import torch

from beatssl.models.model import RhythmModel


class MovingAverage:
    def __init__(self, model: RhythmModel, steps: int) -> None:
        self.model = copy.deepcopy(model).eval().requires_grad_(False)
        self._steps = steps

    @torch.no_grad()
    def follow(self, model: RhythmModel, step: int) -> None:
        """Move towards `model`, which has taken `step` steps. Early steps are soon forgotten."""
        share = 1 / min(self._steps, 1 + step / 10)
        torch._foreach_lerp_(list(self.model.parameters()), list(model.parameters()), share)
        for own, latest in zip(self.model.buffers(), model.buffers(), strict=True):
            own.copy_(latest)
