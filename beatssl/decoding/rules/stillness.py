"""Which beats to drop because the sound around them never changes."""

import numpy as np

from beatssl.common.units import Array, Seconds, Times

_SHORTEST: Seconds = 4.0  # in mid-track, anything shorter may be a held note
_SHORTEST_AT_AN_END: Seconds = 1.0
_BORDER: Seconds = 0.3  # how far the true end of a still stretch may lie from the measured one
_CLEAR = 0.35  # the strength of a beat that the model really hears; hiss gets about 0.15


def in_music(times: Times, strengths: Array, still: Array, fps: float) -> Array:
    """Tell which of `times` lie outside the long stretches of `(frames,)` `still` sound.

    A stretch in which the model hears clear beats all the same is music under noise, and stays.
    """
    kept = np.ones(len(times), bool)
    edges = np.flatnonzero(np.diff(still, prepend=False, append=False)).reshape(-1, 2)
    for first, stop in edges.tolist():
        at_an_end = first == 0 or stop == len(still)
        if stop - first < (_SHORTEST_AT_AN_END if at_an_end else _SHORTEST) * fps:
            continue
        start, end = first / fps, stop / fps
        inside = slice(*times.searchsorted([start, end]))
        if len(strengths[inside]) > 1 and np.median(strengths[inside]) >= _CLEAR:
            continue
        around = slice(*times.searchsorted([start - _BORDER, end + _BORDER]))
        kept[around] &= strengths[around] >= _CLEAR
        kept[inside] = False
    return kept
