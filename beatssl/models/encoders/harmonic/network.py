"""A small network that is told where the harmony changes, which is where most bars begin.

`in_numpy` computes the same for `beatssl track`.
"""

from collections.abc import Iterable, Iterator

import torch
from torch import Tensor, nn
from torch.nn import functional

from beatssl.models.encoders.harmonic import REGISTERS, SPANS, HarmonicSpec
from beatssl.models.encoders.layers import TimeConv, rise
from beatssl.models.encoders.network import Network
from beatssl.models.front_end import Features


def _before_and_after(x: Tensor, spans: Tensor) -> tuple[Tensor, Tensor]:
    """Sums of `(batch, frames, ...)` over each span, as `(batch, frames, spans, ...)`."""
    total = torch.cat([torch.zeros_like(x[:, :1]), x.cumsum(1)], dim=1)
    now = torch.arange(x.shape[1], device=x.device)[:, None]
    here = total[:, :-1, None]
    first, last = (now - spans).clamp(min=0), (now + spans).clamp(max=x.shape[1])
    return here - total[:, first], total[:, last] - here


def _direction(x: Tensor) -> Tensor:
    return functional.normalize(x - x.mean(-1, keepdim=True), dim=-1, eps=1e-2)


class Harmony(nn.Module):
    """Compares the pitch classes before each frame with those after it, alike in every key."""

    fold: Tensor
    rotations: Tensor
    spans: Tensor

    def __init__(self, bands: int, channels: int) -> None:
        super().__init__()
        band = torch.arange(bands)
        classes = functional.one_hot(band % 12, 12).float()
        registers = [classes * ((low <= band) & (band < high))[:, None] for low, high in REGISTERS]
        self.register_buffer("fold", torch.cat(registers, dim=1), persistent=False)
        steps = torch.arange(12)
        self.register_buffer("rotations", (steps[:, None] - steps) % 12, persistent=False)
        self.register_buffer("spans", torch.tensor(SPANS), persistent=False)
        profiles = 2 * len(SPANS) * len(REGISTERS)
        self.templates = nn.Parameter(torch.randn(channels, profiles, 12) / profiles**0.5)
        self.width = channels + len(SPANS) * (len(REGISTERS) + 1)

    def forward(self, level: Tensor) -> Tensor:
        with torch.autocast(level.device.type, enabled=False):  # long sums need every digit
            level = level.float()
            around = functional.avg_pool1d(level, 7, 1, 3, count_include_pad=False)
            tones = (level - around).relu() * (level / 2).exp().clamp(max=4)
            chroma = (tones @ self.fold).unflatten(-1, (len(REGISTERS), 12))
            before, after = map(_direction, _before_and_after(chroma, self.spans))
            earlier, later = map(_direction, _before_and_after(tones, self.spans))
        changes = [(before * after).sum(-1).flatten(2), (earlier * later).sum(-1)]
        # Each template is tried in all twelve keys, and answers with its best match.
        in_keys = self.templates[:, :, self.rotations].permute(3, 0, 1, 2).flatten(2).flatten(0, 1)
        matches = functional.linear(torch.cat([before, after], dim=2).flatten(2), in_keys)
        best = matches.unflatten(-1, (12, -1)).max(-2).values
        return torch.cat([best - 1.5, *(3 * (0.6 - change) for change in changes)], dim=-1)


class Block(nn.Module):
    def __init__(self, spec: HarmonicSpec, dilation: int) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(spec.width)
        self.wide = TimeConv(spec.width, spec.width, 5, dilation)
        self.mix = nn.Linear(spec.width, spec.width)
        self.dropout = spec.dropout

    def forward(self, x: Tensor) -> Tensor:
        hidden = functional.gelu(self.wide(self.norm(x)))
        if self.training and self.dropout:  # of whole channels, as neighbouring frames are alike
            hidden = hidden * functional.dropout(torch.ones_like(hidden[:, :1]), self.dropout)
        return x + self.mix(hidden)


class HalfRate(nn.Module):
    """Blocks that run on pairs of frames, at half the cost and with twice the reach."""

    def __init__(self, width: int, blocks: Iterable[nn.Module]) -> None:
        super().__init__()
        self.merge = nn.Linear(2 * width, width)
        self.blocks = nn.Sequential(*blocks)
        self.split = nn.Linear(width, 2 * width)

    def forward(self, x: Tensor) -> Tensor:
        even = _even(x)
        slow = self.blocks(self.merge(even.unflatten(1, (-1, 2)).flatten(2)))
        return x + self.split(slow).view_as(even)[:, : x.shape[1]]


def _even(x: Tensor) -> Tensor:
    """An odd last frame is repeated, with no branch, so that an export suits any length."""
    frames = torch.arange((x.shape[1] + 1) // 2 * 2, device=x.device)
    return x.index_select(1, frames.clamp(max=x.shape[1] - 1))


class HarmonicStem(Network):
    """`blocks` run at half the frame rate; one more layer at the full rate places the beats."""

    def __init__(self, bands: int, width: int, templates: int, blocks: Iterable[nn.Module]) -> None:
        super().__init__(width, 1)
        self.stem = nn.Sequential(TimeConv(2 * bands, width, 3), nn.GELU())
        self.harmony = Harmony(bands, templates)
        self.merge = nn.Linear(2 * width + self.harmony.width, width)
        self.blocks = nn.Sequential(*blocks)
        self.split = nn.Linear(width, 2 * width)

    def forward(self, x: Tensor) -> list[Tensor]:
        frames, x = x.shape[1], _even(x)
        fine = self.stem(torch.cat([x, rise(x)], dim=-1))
        pairs = fine.unflatten(1, (-1, 2)).flatten(2)
        harmony = self.harmony(x.unflatten(1, (-1, 2)).mean(2))
        coarse = self.blocks(self.merge(torch.cat([pairs, harmony], dim=-1)))
        return [functional.gelu(self.split(coarse).view_as(fine) + fine)[:, :frames]]


def _blocks(spec: HarmonicSpec) -> Iterator[nn.Module]:
    before, slow, after = spec.dilations()
    yield from (Block(spec, dilation) for dilation in before)
    if slow:
        yield HalfRate(spec.width, (Block(spec, dilation) for dilation in slow))
    # These draw their first weights from the last to the first.
    yield from reversed([Block(spec, dilation) for dilation in reversed(after)])


class Harmonic(HarmonicStem):
    def __init__(self, spec: HarmonicSpec, bands: int) -> None:
        super().__init__(bands, spec.width, spec.templates, _blocks(spec))


def build(spec: HarmonicSpec, features: Features) -> Harmonic:
    return Harmonic(spec, features.bands)
