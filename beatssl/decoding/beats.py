"""What a decoder returns."""

from dataclasses import dataclass

from beatssl.units import Array, Times


@dataclass(frozen=True)
class Beats:
    """Beat `times` in seconds, `(beats,)`, and where known their `positions` in the bar, from 1."""

    times: Times
    positions: Array | None = None
