"""What a decoder returns."""

from dataclasses import dataclass

import numpy as np

from beatssl.common.units import Array, Times


@dataclass(frozen=True)
class Beats:
    """Beat `times` in seconds, `(beats,)`, and where known their `positions` in the bar, from 1."""

    times: Times
    positions: Array | None = None


def no_beats(positions: bool) -> Beats:
    return Beats(np.empty(0), np.empty(0, np.int64) if positions else None)
