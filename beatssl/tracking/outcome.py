"""One file of a catalogue: what is to be done, and what became of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Self

from beatssl.common.units import Seconds, Uri
from beatssl.rhythm import Rhythm


class Item(NamedTuple):
    """A file to track. `stem` is the path of its results below the folder, less their suffix."""

    audio: Uri
    stem: str
    hints: tuple[Uri, ...] = ()
    """The annotation files that guide it."""


@dataclass(frozen=True)
class TrackingOutcome:
    """Says what became of one file."""

    audio: Uri
    status: Literal["tracked", "skipped", "failed"]
    seconds: Seconds = 0.0
    """Of audio tracked."""
    error: str = ""
    """One line that names the file and the cause."""
    found: Mapping[str, Any] = field(default_factory=dict)
    """Its `bpm`, `beats_per_bar`, `confidence`, count of `beats`, `seconds` and `warning`."""

    @classmethod
    def tracked(cls, audio: Uri, rhythm: Rhythm) -> Self:
        fields = rhythm.as_dict()
        found = {key: fields.get(key) for key in ("confidence", "bpm")} | {
            "beats_per_bar": fields.get("grouping", rhythm.beats_per_bar),
            "beats": len(rhythm.beats),
            "seconds": round(rhythm.duration or 0.0, 2),
            "warning": rhythm.warning,
        }
        return cls(audio, "tracked", rhythm.duration or 0.0, found=found)
