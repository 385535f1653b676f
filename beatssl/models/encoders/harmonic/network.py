"""A small network that is told where the harmony changes, which is where most bars begin.

`in_numpy` computes the same for `beatssl track`.
"""

from collections.abc import Iterable, Iterator

import torch
from torch import Tensor, nn
from torch.nn import functional

from beatssl.models.encoders.harmonic import (
    BAND_STRIDE,
    HEAD_WIDTH,
    REACH,
    REGISTERS,
    SPANS,
    HarmonicSpec,
)
from beatssl.models.encoders.layers import TimeConv, attended, rise, rotated
from beatssl.models.encoders.network import Network
from beatssl.models.front_end import Features


def _windows(x: Tensor) -> Iterator[tuple[Tensor, Tensor, int]]:
    """Yield for each span the centred sums of `(batch, frames, groups, n)`, their norms, and it.

    Sum `t` covers the span before frame `t`, so sum `t + span` covers the span from it on.
    """
    frames, most = x.shape[1], max(SPANS)
    total = functional.pad(x - x.mean(-1, keepdim=True), (0, 0, 0, 0, most + 1, most)).cumsum(1)
    for span in SPANS:
        sums = total[:, most : most + frames + span] - total[:, most - span : most + frames]
        yield sums, torch.linalg.vector_norm(sums, dim=-1, keepdim=True).clamp(min=1e-2), span


def _likeness(sums: Tensor, norms: Tensor, span: int) -> Tensor:
    """Give the cosine between what sounds before each frame and after it, for each group."""
    products = (sums[:, :-span] * sums[:, span:]).sum(-1, keepdim=True)
    return (products / (norms[:, :-span] * norms[:, span:]))[..., 0]


class Harmony(nn.Module):
    """Compares the pitch classes before each frame with those after it, alike in every key."""

    fold: Tensor
    rotations: Tensor
    above_around: Tensor

    def __init__(self, bands: int, channels: int) -> None:
        super().__init__()
        band = torch.arange(bands)
        classes = functional.one_hot(band % 12, 12).float()
        registers = [classes * ((low <= band) & (band < high))[:, None] for low, high in REGISTERS]
        self.register_buffer("fold", torch.cat(registers, dim=1), persistent=False)
        steps = torch.arange(12)
        self.register_buffer("rotations", (steps[:, None] - steps) % 12, persistent=False)
        near = ((band[:, None] - band).abs() <= 3).float()
        self.register_buffer(
            "above_around", torch.eye(bands) - near / near.sum(0), persistent=False
        )
        profiles = 2 * len(SPANS) * len(REGISTERS)
        self.templates = nn.Parameter(torch.randn(channels, profiles, 12) / profiles**0.5)
        self.width = channels + len(SPANS) * (len(REGISTERS) + 1)

    def forward(self, level: Tensor) -> Tensor:
        with torch.autocast(level.device.type, enabled=False):  # long sums need every digit
            level = level.float()
            tones = (level @ self.above_around).relu() * (level / 2).exp().clamp(max=4)
            chroma = list(_windows((tones @ self.fold).unflatten(-1, (len(REGISTERS), 12))))
            changes = [_likeness(*window) for window in (*chroma, *_windows(tones[:, :, None]))]
            directions = [((sums / norms).flatten(2), span) for sums, norms, span in chroma]
        before = [direction[:, :-span] for direction, span in directions]
        after = [direction[:, span:] for direction, span in directions]
        # Each template is tried in all twelve keys, and answers with its best match.
        in_keys = self.templates[:, :, self.rotations].permute(3, 0, 1, 2).flatten(2).flatten(0, 1)
        matches = functional.linear(torch.cat(before + after, dim=2), in_keys)
        image = matches.unflatten(-1, (12, -1)).permute(0, 3, 1, 2)  # channels last, as is fastest
        best = functional.max_pool2d(image, (1, 12))[..., 0].transpose(1, 2)
        return torch.cat([best - 1.5, (3 * (0.6 - torch.cat(changes, -1))).to(best.dtype)], dim=-1)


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


class Attention(nn.Module):
    """Lets each frame look at those within `REACH`, with rotary positions (Su et al. 2021)."""

    def __init__(self, spec: HarmonicSpec) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(spec.width)
        self.qkv = nn.Linear(spec.width, 3 * spec.heads * HEAD_WIDTH)
        self.mix = nn.Linear(spec.heads * HEAD_WIDTH, spec.width)

    def forward(self, x: Tensor) -> Tensor:
        qkv = self.qkv(self.norm(x)).unflatten(-1, (3, -1, HEAD_WIDTH)).permute(2, 0, 3, 1, 4)
        query, key = rotated(qkv[:2])
        return x + self.mix(attended(query, key, qkv[2], REACH).transpose(1, 2).flatten(2))


class BandStem(nn.Module):
    """Looks for the same small patterns in every register, and then mixes the registers."""

    def __init__(self, bands: int, channels: int, width: int) -> None:
        super().__init__()
        self.spare = -bands % BAND_STRIDE  # empty bands that fill the last step
        self.local = nn.Conv2d(2 * BAND_STRIDE, channels, 3, padding=1)
        self.mix = nn.Linear((bands + self.spare) // BAND_STRIDE * channels, width)

    def forward(self, x: Tensor) -> Tensor:
        """Take `(batch, frames, 2 * bands)`, which is the levels and then their rises."""
        if self.spare:
            x = functional.pad(x.unflatten(-1, (2, -1)), (0, self.spare)).flatten(2)
        steps = x.unflatten(-1, (2, -1, BAND_STRIDE)).transpose(2, 3).flatten(3)
        found = self.local(steps.permute(0, 3, 1, 2)).relu_()
        return functional.gelu(self.mix(found.permute(0, 2, 3, 1).flatten(2)))


class HalfRate(nn.Module):
    """Runs blocks on pairs of frames, at half the cost and with twice the reach."""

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
    """Repeat an odd last frame. An export takes no branch, so that it suits any length."""
    if not torch.compiler.is_exporting() and x.shape[1] % 2 == 0:
        return x
    frames = torch.arange((x.shape[1] + 1) // 2 * 2, device=x.device)
    return x.index_select(1, frames.clamp(max=x.shape[1] - 1))


def _lowered(x: Tensor) -> Tensor:
    """Cast to the type that autocast would give a convolution, before the cost of copying."""
    device = x.device.type
    lowers = torch.amp.is_autocast_available(device) and torch.is_autocast_enabled(device)
    return x.to(torch.get_autocast_dtype(device)) if lowers else x


class HarmonicStem(Network):
    """Runs `blocks` at half the frame rate; one more layer at the full rate places the beats."""

    def __init__(
        self,
        bands: int,
        width: int,
        templates: int,
        blocks: Iterable[nn.Module],
        band_channels: int = 0,
    ) -> None:
        super().__init__(width, 1)
        self.stem = (
            BandStem(bands, band_channels, width)
            if band_channels
            else nn.Sequential(TimeConv(2 * bands, width, 3), nn.GELU())
        )
        self.harmony = Harmony(bands, templates)
        self.merge = nn.Linear(2 * width + self.harmony.width, width)
        self.blocks = nn.Sequential(*blocks)
        self.split = nn.Linear(width, 2 * width)

    def forward(self, x: Tensor) -> list[Tensor]:
        frames, x = x.shape[1], _even(x)
        fine = self.stem(torch.cat([_lowered(x), _lowered(rise(x))], dim=-1))
        pairs = fine.unflatten(1, (-1, 2)).flatten(2)
        harmony = self.harmony((x[:, ::2] + x[:, 1::2]) / 2)
        coarse = self.blocks(self.merge(torch.cat([pairs, harmony], dim=-1)))
        return [functional.gelu(self.split(coarse).view_as(fine) + fine)[:, :frames]]


def _slow_blocks(spec: HarmonicSpec, dilations: list[int]) -> Iterator[nn.Module]:
    for layer, dilation in enumerate(dilations):
        if spec.attends_before(layer):
            yield Attention(spec)
        yield Block(spec, dilation)


def _blocks(spec: HarmonicSpec) -> Iterator[nn.Module]:
    before, slow, after = spec.dilations()
    yield from (Block(spec, dilation) for dilation in before)
    if slow:
        yield HalfRate(spec.width, _slow_blocks(spec, slow))
    # These draw their first weights from the last to the first.
    yield from reversed([Block(spec, dilation) for dilation in reversed(after)])


class Harmonic(HarmonicStem):
    def __init__(self, spec: HarmonicSpec, bands: int) -> None:
        super().__init__(bands, spec.width, spec.templates, _blocks(spec), spec.band_channels)


def build(spec: HarmonicSpec, features: Features) -> Harmonic:
    return Harmonic(spec, features.bands)
