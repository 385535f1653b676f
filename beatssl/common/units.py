"""Aliases that say what a number or an array holds."""

from typing import TYPE_CHECKING, Any

Seconds = float
Bpm = float
Uri = str
"""A local path, or an `s3://` or `gs://` address."""

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    Array = NDArray[Any]
    Samples = NDArray[np.float32]
    """Audio in [-1, 1]: `(samples,)` for mono, `(channels, samples)` otherwise."""
    Times = NDArray[np.float64]
    """Ascending event times in seconds."""
else:  # so that a command that only moves files need not wait for numpy
    Array = Samples = Times = Any
