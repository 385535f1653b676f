"""Aliases that say what a number or an array holds."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Seconds = float
Bpm = float
Uri = str
"""A local path, or an `s3://` or `gs://` address."""

Array = NDArray[Any]
Samples = NDArray[np.float32]
"""Audio in [-1, 1]: `(samples,)` for mono, `(channels, samples)` otherwise."""

Times = NDArray[np.float64]
"""Ascending event times in seconds."""
