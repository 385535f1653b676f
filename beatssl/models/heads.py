"""Heads that turn an encoder's layers into beat logits."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from beatssl.models.spec import HeadSpec

_PRIOR_LOGIT = -2.2  # widened beats cover about a tenth of the frames


class LayerWeightedHead(nn.Module):
    def __init__(self, spec: HeadSpec, depth: int, width: int) -> None:
        super().__init__()
        self.layer_weights = nn.Parameter(torch.zeros(depth))
        hidden = [nn.Linear(width, width), nn.ReLU()] if spec.name == "mlp" else []
        self.hidden = nn.Sequential(*hidden)
        self.output = nn.Linear(width, 1)
        nn.init.constant_(self.output.bias, _PRIOR_LOGIT)

    def forward(self, layers: list[Tensor]) -> Tensor:
        """`(batch, frames, outputs)` logits."""
        weights = self.layer_weights.softmax(0)
        mixed = weights[0] * layers[0]
        for weight, layer in zip(weights[1:], layers[1:], strict=True):
            mixed = torch.addcmul(mixed, weight, layer)
        return self.output(self.hidden(functional.layer_norm(mixed, mixed.shape[-1:])))
