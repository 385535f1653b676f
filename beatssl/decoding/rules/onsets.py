"""Finds unequal beats that a network does not hear, from the onsets in the sound itself.

A network that knows only equal beats taps straight through 7/8. The grouping that meets most of its
beats is then one at half the speed.
"""

import numpy as np

from beatssl.common.units import Array
from beatssl.decoding.beats import Beats
from beatssl.decoding.confidence import beat_strengths
from beatssl.decoding.texture import Texture

_HEARD = 0.75  # the mean strength of beats that a network has learned
_LOUD, _HEIGHT = 0.97, 0.9  # this quantile of the rises in loudness gets this activation


def is_unheard_grouping(found: Beats, beat: Array, fps: float) -> bool:
    """Tell whether `found` has a grouping whose beats the activation `beat` hardly supports."""
    if not found.grouping or not len(found.times):
        return False
    return bool(beat_strengths(found.times, beat, fps).mean() < _HEARD)


def with_onsets(beat: Array, texture: Texture) -> Array:
    """Raise the activation wherever the loudness rises, but not in silence."""
    loudness = np.pad(texture.loudness, (2, 1), mode="edge")
    rises = (loudness[3:] - loudness[:-3]).clip(0)
    onsets = _HEIGHT * (rises / max(float(np.quantile(rises, _LOUD)), 1e-3)).clip(0, 1)
    return np.maximum(beat, onsets * (beat > 0))
