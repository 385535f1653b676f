"""The estimate of one stage."""

from dataclasses import dataclass, field
from typing import Literal

from beatssl.common.units import Seconds

NO_GPU = "No GPU was at hand, so its speed is not known."


@dataclass(frozen=True)
class StageTime:
    name: str
    seconds: Seconds | None
    bound: Literal["about", "at least", "at most", "done", "unknown"]
    resources: str = ""
    basis: list[str] = field(default_factory=list)
    """What was measured, and what it was multiplied by."""
