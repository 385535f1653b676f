"""Casts between float16 and float32 for finite arrays, several times faster than numpy's own.

numpy converts one value at a time; these move the bits of whole arrays. Levels in dB are stored
and sent as float16. With numpy 2.4's casts, an example of `rhythm-small` takes 0.41 ms of CPU time
and not 0.22, and one of `plp-paper` 1.02 ms and not 0.78.
"""

import numpy as np

from beatssl.common.units import Array

_SHIFT = 13  # float32 has this many more bits of mantissa
_SCALE = np.float32(2.0**112)  # the difference between the two exponent biases


def to_single(values: Array) -> Array:
    """Convert `values` to a new float32 array."""
    if values.dtype != np.float16:
        return values.astype(np.float32)
    bits = values.view(np.int16).astype(np.int32)
    bits <<= _SHIFT
    bits &= np.int32(-0x70002000)  # the sign has spread into the exponent's top three bits
    single = bits.view(np.float32)
    single *= _SCALE
    return single


def to_half(values: Array) -> Array:
    """Round `values` to float16, ties away from zero. They must lie within ±65,504."""
    bits = (values.astype(np.float32, copy=False) * (1 / _SCALE)).view(np.uint32)
    sign = bits >> 16
    sign &= 0x8000
    bits += 1 << (_SHIFT - 1)
    bits >>= _SHIFT
    bits |= sign
    return bits.astype(np.uint16).view(np.float16)
