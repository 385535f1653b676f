"""The beats of one track."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from beatssl.common.units import Array, Seconds, Times


@dataclass(frozen=True, eq=False)
class Annotation:
    """Beat times and, where known, each beat's position in its bar (1 is the downbeat)."""

    times: Times
    positions: Array | None = None

    @property
    def downbeats(self) -> Times | None:
        return None if self.positions is None else self.times[self.positions == 1]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Annotation) or not np.array_equal(self.times, other.times):
            return False
        if self.positions is None or other.positions is None:
            return self.positions is other.positions
        return np.array_equal(self.positions, other.positions)

    def __hash__(self) -> int:
        return hash(tuple(self.times))


class Mark(NamedTuple):
    """A beat as a file states it, before any check. `source` is `file: line N`."""

    source: str
    time: Seconds
    labels: list[str]
    """The fields that might hold its position."""
