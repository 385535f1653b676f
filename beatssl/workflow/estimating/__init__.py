"""What a stage needs to estimate its own cost: measurements, and the words for amounts."""

from dataclasses import dataclass, field
from typing import Literal

from beatssl.common.units import Seconds


@dataclass(frozen=True)
class Estimate:
    """Says how long a stage takes, and what it holds meanwhile."""

    seconds: Seconds | None
    bound: Literal["about", "at least", "at most", "done", "unknown"] = "about"
    resources: str = ""
    basis: list[str] = field(default_factory=list)
    """What was measured, and what it was multiplied by."""
    cpus: float = 0
    gpus: float = 0


DONE = Estimate(0, "done")


def count(number: float, noun: str) -> str:
    return f"{number:,.0f} {noun}{'' if round(number) == 1 else 's'}"


def rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 9.95 else f"{value:.2g}"


def duration(seconds: Seconds) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{rounded(seconds / length)} {unit}"
    return f"{rounded(seconds)} s" if seconds >= 1 else f"{rounded(1000 * seconds)} ms"


def size(amount: float) -> str:
    for unit, length in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if amount >= length:
            return f"{rounded(amount / length)} {unit}"
    return f"{rounded(amount / 1e3)} kB"
