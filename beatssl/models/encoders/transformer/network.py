"""A wav2vec 2.0 style transformer over spectrogram frames."""

from torch import Tensor, nn
from torch.nn import functional

from beatssl.models.encoders.network import Network
from beatssl.models.encoders.transformer import TransformerSpec
from beatssl.models.front_end import Features


class _Layer(nn.Module):
    def __init__(self, spec: TransformerSpec) -> None:
        super().__init__()
        self.heads = spec.heads
        self.dropout = nn.Dropout(spec.dropout)
        self.qkv = nn.Linear(spec.width, 3 * spec.width)
        self.merge = nn.Linear(spec.width, spec.width)
        self.attention_norm = nn.LayerNorm(spec.width)
        self.feed_forward = nn.Sequential(
            nn.Linear(spec.width, spec.feed_forward),
            nn.GELU(),
            nn.Linear(spec.feed_forward, spec.width),
        )
        self.feed_forward_norm = nn.LayerNorm(spec.width)

    def forward(self, x: Tensor) -> Tensor:
        query, key, value = self.qkv(x).unflatten(-1, (3, self.heads, -1)).permute(2, 0, 3, 1, 4)
        # No mask is passed, so a GPU can use its fused attention kernel.
        attended = functional.scaled_dot_product_attention(
            query, key, value, dropout_p=self.dropout.p if self.training else 0.0
        )
        x = self.attention_norm(x + self.dropout(self.merge(attended.transpose(1, 2).flatten(2))))
        return self.feed_forward_norm(x + self.dropout(self.feed_forward(x)))


class Transformer(Network):
    def __init__(self, spec: TransformerSpec, bands: int) -> None:
        super().__init__(spec.width, spec.layers)
        self.project = nn.Linear(bands, spec.width)
        self.position = nn.Conv1d(
            spec.width,
            spec.width,
            spec.position_kernel,
            padding=spec.position_kernel // 2,
            groups=spec.position_groups,
        )
        self.norm = nn.LayerNorm(spec.width)
        self.layers = nn.ModuleList(_Layer(spec) for _ in range(spec.layers))

    def forward(self, x: Tensor) -> list[Tensor]:
        x = self.project(x)
        position = self.position(x.transpose(1, 2))[..., : x.shape[1]]
        x = self.norm(x + functional.gelu(position).transpose(1, 2))
        outputs = []
        for layer in self.layers:
            x = layer(x)
            outputs.append(x)
        return outputs


def build(spec: TransformerSpec, features: Features) -> Transformer:
    return Transformer(spec, features.bands)
