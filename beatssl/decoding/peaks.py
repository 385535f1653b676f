"""The peaks of an activation: all the clear ones, or the one that belongs to each beat."""

import math
import statistics

import numpy as np

from beatssl.common.units import Array, Seconds, Times
from beatssl.decoding.beats import Beats
from beatssl.decoding.config import DecoderConfig
from beatssl.decoding.groupings import bar_metres, groups_of
from beatssl.decoding.positions import counted_positions

_NEARBY: Seconds = 0.04  # either side of a peak


def find_beats(
    beat: Array, downbeat: Array | None, fps: float, config: DecoderConfig, duration: Seconds
) -> Beats:
    """Take each clear peak for a beat, and count from each clear peak of `downbeat`."""
    shortest, _ = config.interval_range(fps)
    frames = pick_peaks(beat, config.peak_threshold, shortest)
    if downbeat is None:
        return Beats(frames / fps)
    downbeats = pick_peaks(downbeat, config.peak_threshold, shortest)
    times, positions = frames / fps, counted_positions(frames, downbeats, config.usual_bar)
    usual = statistics.mode(bar_metres(times, positions) or [0]) if config.groupings else 0
    return Beats(times, positions, grouping=groups_of(usual) if usual in config.groupings else None)


def pick_peaks(activation: Array, threshold: float, distance: float) -> Array:
    """Find the frames of local maxima above `threshold`, at least `distance` frames apart.

    Of two that are closer the higher stays. A flat top counts once, at its middle, and the first
    and last frame can be peaks.
    """
    padded = np.concatenate([[-1.0], activation, [-1.0]])
    steps = np.diff(padded)
    edges = np.flatnonzero(steps)
    rising = steps[edges] > 0
    tops = np.flatnonzero(rising[:-1] & ~rising[1:])
    frames = (edges[tops] + edges[tops + 1] - 1) // 2
    frames = frames[activation[frames] > threshold]

    reach = math.ceil(distance) - 1
    free = np.ones(len(activation), bool)
    kept = []
    for frame in frames[np.argsort(-activation[frames], kind="stable")].tolist():
        if free[frame]:
            kept.append(frame)
            free[max(frame - reach, 0) : frame + reach + 1] = False
    return np.sort(np.array(kept, np.int64))


def peak_frames(activation: Array, starts: Array, widths: Array) -> tuple[Array, Array]:
    """Find the frame of the highest activation in the opening part of each beat.

    Also returns which beats have any of that part inside the activation.
    """
    offsets = np.arange(widths.max())
    frames = starts[:, None] + offsets
    inside = (offsets < widths[:, None]) & (frames >= 0) & (frames < len(activation))
    heights = np.where(inside, activation.take(frames, mode="clip"), -1)
    return starts + heights.argmax(axis=1), np.asarray(inside.any(axis=1))


def peak_centres(beat: Array, frames: Array, fps: float) -> Times:
    """Return the centre of mass, in seconds, of the peak at or next to each of `frames`."""
    room = (int(np.diff(frames).min(initial=len(beat))) - 1) // 2  # so that beats keep their order
    reach = min(max(round(_NEARBY * fps), 1), room)
    offsets = np.arange(-reach, reach + 1)
    heights = beat.take(frames[:, None] + offsets, mode="clip").astype(np.float64)
    mass = (heights - heights.min(axis=1, keepdims=True)) ** 2
    centres = frames + mass @ offsets / np.maximum(mass.sum(axis=1), 1e-30)
    return centres.clip(0, len(beat) - 1) / fps
