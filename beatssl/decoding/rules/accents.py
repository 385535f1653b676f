"""Reads the bars of a metronome from its accents.

A network that learned bars from chords and drum patterns has little to go by in bare clicks.
"""

import numpy as np

from beatssl.common.units import Array, Seconds, Times
from beatssl.decoding.config import DecoderConfig
from beatssl.decoding.positions import counted_positions
from beatssl.decoding.texture import Texture

_NEARBY: Seconds = 0.04
_DECAY_DB = 25.0  # a click has died away by this much half-way to the next
_LOUDER_DB, _BRIGHTER = 2.0, 0.015  # the least differences that make an accent
_OTHER_INSTRUMENT = 0.25  # of brightness: the sounds of a drum kit differ by more
_LONGEST_BAR = 12
_FEWEST = 6  # clicks
_SILENT_DB = 40.0  # below the loudest click


def accented_positions(
    times: Times, texture: Texture, fps: float, config: DecoderConfig
) -> Array | None:
    """Count each beat from the last accent, or return None if the beats are no accented clicks.

    A beat in silence, as in a lead-in, is not counted: it repeats the position of a neighbour.
    """
    if len(times) < _FEWEST:
        return None
    frames, reach = np.rint(times * fps).astype(np.int64), round(_NEARBY * fps)
    around = (frames[:, None] + np.arange(-reach, reach + 1)).clip(0, len(texture.loudness) - 1)
    peaks = around[np.arange(len(frames)), texture.loudness[around].argmax(axis=1)]
    heard = texture.loudness[peaks] > texture.loudness[peaks].max() - _SILENT_DB
    if len(peaks := peaks[heard]) < _FEWEST:
        return None
    loudness, brightness = texture.loudness[peaks], texture.brightness[peaks]
    decay = loudness[:-1] - texture.loudness[(peaks[:-1] + peaks[1:]) // 2]
    if np.quantile(decay, 0.1) < _DECAY_DB or np.ptp(brightness) > _OTHER_INSTRUMENT:
        return None
    for values, least in (
        (loudness, _LOUDER_DB),
        (brightness, _BRIGHTER),
        (-brightness, _BRIGHTER),
    ):
        accents = np.flatnonzero(_upper_kind(values, least))
        bars = set(np.diff(accents).tolist())
        allowed = config.bar_lengths if config.beats_per_bar else range(2, _LONGEST_BAR + 1)
        if len(accents) > 1 and bars <= set(allowed):
            positions = counted_positions(peaks, peaks[accents], config.usual_bar)
            if positions.max() <= max(bars):
                return positions[np.maximum(np.cumsum(heard) - 1, 0)]
    return None


def _upper_kind(values: Array, least: float) -> Array:
    """Mark the higher of two kinds of value that lie `least` apart, if there are two."""
    ordered = np.sort(values)
    gaps = np.diff(ordered)
    gap = gaps.argmax()
    distinct = gaps[gap] >= max(least, np.ptp(values) / 2)
    return np.asarray((values > ordered[gap]) & distinct)
