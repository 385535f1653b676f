"""What flows between the steps of the pipeline."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from beatssl.common.units import Seconds
from beatssl.corpora import AudioFile
from beatssl.pipeline.view import Piece, Segment


@dataclass(frozen=True)
class FileTask:
    """A file, and the keys of the views to compute from it."""

    file: AudioFile
    views: tuple[str, ...]


@dataclass
class ChunkResult:
    """What one view made of one piece."""

    segments: list[Segment] = field(default_factory=list)
    kept: int = 0
    dropped: Counter[str] = field(default_factory=Counter)
    part: str | None = None
    """The Parquet file that took the segments."""


@dataclass
class Chunk:
    """One piece of a file. Steps drop the audio and the segments once they are used."""

    task: FileTask
    index: int
    last: bool
    digest: str = ""
    seconds: Seconds = 0.0
    piece: Piece | None = None
    failure: str | None = None
    """Why the whole file is rejected: a fixed phrase, then any detail in brackets."""
    results: dict[str, ChunkResult] = field(default_factory=dict)
    fingerprint: bytes = b""
    """Of the piece's own span."""
    copy_of: str | None = None
    """The test recording that the file holds, if a step has looked for one."""


Step = Callable[[Iterable[Any]], Iterator[Any]]


def chain(steps: Sequence[Step], items: Iterable[Any]) -> Iterator[Any]:
    for step in steps:
        items = step(items)
    return iter(items)
