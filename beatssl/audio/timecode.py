"""Recognises linear timecode, which cameras and playback rigs record on a channel of its own."""

import numpy as np

from beatssl.common.units import Samples

_BITS_A_SECOND = (1800, 2550)  # 80 bits a frame, at 24 to 30 frames a second
_GLANCE = 1024  # samples, in which music nearly always shows itself


def _is_biphase(samples: Samples, rate: float) -> bool:
    runs = np.diff(np.flatnonzero(np.diff(samples > 0)), prepend=0, append=len(samples))
    if len(runs) < 20 or runs.max() > rate / _BITS_A_SECOND[0] + 2:
        return False
    bit = float(np.quantile(runs[1:-1], 0.9))
    halves, wholes = (np.abs(runs[1:-1] - length) <= 1 + bit / 10 for length in (bit / 2, bit))
    mixed = (runs[1:-1] < 0.65 * bit).any()  # a tone has one length only
    return bool(bit >= rate / _BITS_A_SECOND[1] - 1 and mixed and (halves | wholes).mean() > 0.98)


def is_timecode(samples: Samples, rate: float) -> bool:
    """Tell whether `(n,)` samples change sign after every bit or half bit, and at no other time."""
    changes = np.count_nonzero(np.diff(samples[:_GLANCE] > 0))
    likely = 0.9 * _BITS_A_SECOND[0] < changes * rate / _GLANCE < 2 * _BITS_A_SECOND[1]
    return bool(likely) and _is_biphase(samples, rate)
