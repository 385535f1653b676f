"""Evidence about a path that does not come from the activations."""

from typing import NamedTuple

from beatssl.common.units import Array

OFF_LEVEL = 100.0
"""Nats for each beat outside the band of a guide, which is more than any beat earns."""


class Guide(NamedTuple):
    """Steers the search by the frame in which each beat starts."""

    bonus: Array
    """`(kinds, frames)`: the nats that a beat of each kind earns, once, for starting there."""
    band: Array
    """`(2, frames)`: the shortest and the longest interval there, in frames."""
