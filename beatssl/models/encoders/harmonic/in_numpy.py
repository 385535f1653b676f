"""What `network.Harmonic` computes in evaluation mode, for one `(frames, bands)` input."""

import functools
import itertools

import numpy as np

from beatssl.common.units import Array
from beatssl.models.encoders.harmonic import REGISTERS, SPANS, HarmonicSpec
from beatssl.models.encoders.numpy_layers import (
    Layer,
    Weights,
    gelu,
    layer_norm,
    linear,
    rise,
    time_conv,
)


def _direction(x: Array) -> Array:
    x -= np.einsum("...i->...", x)[..., None] / x.shape[-1]
    x /= np.maximum(np.sqrt(_dot(x, x)), 1e-2)[..., None]
    return x


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("...i,...i->...", a, b)


def _before_and_after(x: Array) -> tuple[Array, Array]:
    """The directions of the sums of `(frames, ...)` over each span, as `(frames, spans, ...)`."""
    frames, now = len(x), np.arange(len(x))[:, None]
    total = np.zeros((frames + 1, *x.shape[1:]), np.float32)
    total[1:] = x.cumsum(axis=0, dtype=np.float64)
    first, last = np.maximum(now - SPANS, 0), np.minimum(now + SPANS, frames)
    here = total[:-1, None]
    return _direction(here - total[first]), _direction(total[last] - here)


def _harmony(weights: Weights, bands: int) -> Layer:
    band, steps = np.arange(bands), np.arange(12)
    near = np.abs(band[:, None] - band) <= 3
    above_around = (np.eye(bands) - near / near.sum(axis=0)).astype(np.float32)
    inside = [(low <= band) & (band < high) for low, high in REGISTERS]
    fold = np.hstack([np.eye(12, dtype=np.float32)[band % 12] * own[:, None] for own in inside])
    rotated = weights.take("templates")[:, :, (steps[:, None] - steps) % 12]
    in_keys = rotated.transpose(1, 2, 3, 0).reshape(-1, 12 * len(rotated))

    def harmony(level: Array) -> Array:
        frames = len(level)
        tones = np.maximum(level @ above_around, 0) * np.minimum(np.exp(level / 2), 4)
        before, after = _before_and_after((tones @ fold).reshape(frames, len(REGISTERS), 12))
        changes = [_dot(before, after).reshape(frames, -1), _dot(*_before_and_after(tones))]
        matches = np.concatenate([before, after], axis=1).reshape(frames, -1) @ in_keys
        best = matches.reshape(frames, 12, -1).max(axis=1)
        return np.hstack([best - 1.5, *(3 * (0.6 - change) for change in changes)])

    return harmony


def _even(x: Array) -> Array:
    return np.concatenate([x, x[-1:]]) if len(x) % 2 else x


def _pairs(x: Array) -> Array:
    return x.reshape(len(x) // 2, -1)


def _chain(layers: list[Layer]) -> Layer:
    return lambda x: functools.reduce(lambda value, layer: layer(value), layers, x)


def _block(weights: Weights, dilation: int) -> Layer:
    gain, offset = weights.take("norm.weight"), weights.take("norm.bias")
    wide, mix = time_conv(weights / "wide", dilation), linear(weights / "mix")
    return lambda x: x + mix(gelu(wide(layer_norm(x) * gain + offset)))


def _half_rate(weights: Weights, dilations: list[int]) -> Layer:
    blocks = [_block(weights / f"blocks.{n}", dilation) for n, dilation in enumerate(dilations)]
    slow = _chain([linear(weights / "merge"), *blocks, linear(weights / "split")])
    return lambda x: x + slow(_pairs(_even(x))).reshape(-1, x.shape[1])[: len(x)]


def build(spec: HarmonicSpec, bands: int, weights: Weights) -> Layer:
    before, slow, after = spec.dilations()
    places = (weights / f"blocks.{n}" for n in itertools.count())
    blocks = [_block(next(places), dilation) for dilation in before]
    blocks += [_half_rate(next(places), slow)] if slow else []
    blocks += [_block(next(places), dilation) for dilation in after]
    stem, harmony = time_conv(weights / "stem.0"), _harmony(weights / "harmony", bands)
    coarse = _chain([linear(weights / "merge"), *blocks, linear(weights / "split")])

    def network(x: Array) -> Array:
        frames, x = len(x), _even(x)
        fine = gelu(stem(np.hstack([x, rise(x)])))
        merged = np.hstack([_pairs(fine), harmony((x[::2] + x[1::2]) / 2)])
        return gelu(coarse(merged).reshape(fine.shape) + fine)[:frames]

    return network
