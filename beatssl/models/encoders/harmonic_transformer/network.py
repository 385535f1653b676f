"""Pre-norm transformer layers with rotary positions (Su et al. 2021), on the harmonic stem."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from beatssl.models.encoders.harmonic.network import HarmonicStem
from beatssl.models.encoders.harmonic_transformer import HarmonicTransformerSpec
from beatssl.models.encoders.layers import attended, rotated
from beatssl.models.front_end import Features

# Frames attend this far, 12 s at the usual rate, so a whole track looks like a training crop.
_REACH = 300


class _Layer(nn.Module):
    def __init__(self, spec: HarmonicTransformerSpec) -> None:
        super().__init__()
        self.heads = spec.heads
        self.norm = nn.LayerNorm(spec.width)
        self.qkv = nn.Linear(spec.width, 3 * spec.width)
        self.merge = nn.Linear(spec.width, spec.width)
        self.feed_forward = nn.Sequential(
            nn.LayerNorm(spec.width),
            nn.Linear(spec.width, spec.feed_forward),
            nn.GELU(),
            nn.Linear(spec.feed_forward, spec.width),
        )
        self.dropout = nn.Dropout(spec.dropout)

    def forward(self, x: Tensor) -> Tensor:
        qkv = self.qkv(self.norm(x)).unflatten(-1, (3, self.heads, -1)).permute(2, 0, 3, 1, 4)
        query, key = rotated(qkv[:2])
        if x.is_cpu and query.dtype == torch.bfloat16:
            found = attended(query, key, qkv[2], _REACH)
        else:
            near = None  # attention is faster with no mask
            if not self.training or x.shape[1] > _REACH:
                frames = torch.arange(x.shape[1], device=x.device)
                near = (frames[:, None] - frames).abs() < _REACH
            found = functional.scaled_dot_product_attention(query, key, qkv[2], near)
        x = x + self.dropout(self.merge(found.transpose(1, 2).flatten(2)))
        return x + self.dropout(self.feed_forward(x))


def build(spec: HarmonicTransformerSpec, features: Features) -> HarmonicStem:
    layers = (_Layer(spec) for _ in range(spec.layers))
    return HarmonicStem(features.bands, spec.width, spec.templates, layers)
