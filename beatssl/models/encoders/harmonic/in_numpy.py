"""Computes what `network.Harmonic` does in evaluation mode, for one `(frames, bands)` input."""

import functools
import itertools

import numpy as np

from beatssl.common.units import Array
from beatssl.models.encoders.base import SLOWEST_TURN
from beatssl.models.encoders.harmonic import (
    BAND_STRIDE,
    HEAD_WIDTH,
    REACH,
    REGISTERS,
    SPANS,
    HarmonicSpec,
)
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
    """Sum `(frames, ...)` over each span, and give the directions as `(frames, spans, ...)`."""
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


def _attention(weights: Weights) -> Layer:
    gain, offset = weights.take("norm.weight"), weights.take("norm.bias")
    project, mix, pairs = linear(weights / "qkv"), linear(weights / "mix"), HEAD_WIDTH // 2

    def attention(x: Array) -> Array:
        frames = np.arange(len(x), dtype=np.float32)
        qkv = project(layer_norm(x) * gain + offset).reshape(len(x), 3, -1, HEAD_WIDTH)
        qkv = qkv.transpose(1, 2, 0, 3)
        angles = frames[:, None] * SLOWEST_TURN ** -(np.arange(pairs, dtype=np.float32) / pairs)
        cos, sin, (first, second) = np.cos(angles), np.sin(angles), np.split(qkv[:2], 2, -1)
        query, key = np.concatenate([first * cos - second * sin, first * sin + second * cos], -1)
        odds = query * HEAD_WIDTH**-0.5 @ key.mT
        odds -= (np.abs(frames[:, None] - frames) >= REACH) * np.float32(1e4)
        odds -= odds.max(axis=-1, keepdims=True)
        np.exp(np.maximum(odds, -60, out=odds), out=odds)  # smaller numbers would be slow
        attended = odds @ qkv[2] / odds.sum(axis=-1, keepdims=True)
        return x + mix(attended.transpose(1, 0, 2).reshape(len(x), -1))

    return attention


def _band_stem(weights: Weights) -> Layer:
    kernel, bias = weights.take("local.weight"), weights.take("local.bias")
    taps = np.ascontiguousarray(kernel.transpose(2, 3, 1, 0)).reshape(3, -1, len(kernel))
    mix = linear(weights / "mix")

    def stem(x: Array) -> Array:
        frames = len(x)
        if spare := -(x.shape[1] // 2) % BAND_STRIDE:
            x = np.pad(x.reshape(frames, 2, -1), ((0, 0), (0, 0), (0, spare)))
        steps = x.reshape(frames, 2, -1, BAND_STRIDE).swapaxes(1, 2)
        padded = np.pad(steps.reshape(frames, -1, 2 * BAND_STRIDE), ((1, 1), (1, 1), (0, 0)))
        near = np.concatenate([padded[:, :-2], padded[:, 1:-1], padded[:, 2:]], axis=-1)
        found = sum(near[n : n + frames].reshape(-1, len(tap)) @ tap for n, tap in enumerate(taps))
        return mix(np.maximum(found + bias, 0).reshape(frames, -1))

    return stem


def _half_rate(weights: Weights, spec: HarmonicSpec, dilations: list[int]) -> Layer:
    places, blocks = (weights / f"blocks.{n}" for n in itertools.count()), []
    for layer, dilation in enumerate(dilations):
        blocks += [_attention(next(places))] if spec.attends_before(layer) else []
        blocks.append(_block(next(places), dilation))
    slow = _chain([linear(weights / "merge"), *blocks, linear(weights / "split")])
    return lambda x: x + slow(_pairs(_even(x))).reshape(-1, x.shape[1])[: len(x)]


def build(spec: HarmonicSpec, bands: int, weights: Weights) -> Layer:
    before, slow, after = spec.dilations()
    places = (weights / f"blocks.{n}" for n in itertools.count())
    blocks = [_block(next(places), dilation) for dilation in before]
    blocks += [_half_rate(next(places), spec, slow)] if slow else []
    blocks += [_block(next(places), dilation) for dilation in after]
    stem = _band_stem(weights / "stem") if spec.band_channels else time_conv(weights / "stem.0")
    harmony = _harmony(weights / "harmony", bands)
    coarse = _chain([linear(weights / "merge"), *blocks, linear(weights / "split")])

    def network(x: Array) -> Array:
        frames, x = len(x), _even(x)
        fine = gelu(stem(np.hstack([x, rise(x)])))
        merged = np.hstack([_pairs(fine), harmony((x[::2] + x[1::2]) / 2)])
        return gelu(coarse(merged).reshape(fine.shape) + fine)[:frames]

    return network
