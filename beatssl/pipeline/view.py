"""A view is what a pretext task needs from a track: segments of named arrays."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from beatssl.audio.decode import conform
from beatssl.features.spectrum import SILENT_RMS
from beatssl.models.spec import Features
from beatssl.settings import Settings
from beatssl.units import Array, Samples, Seconds


@dataclass
class Piece:
    """A part of a track, short enough to hold in memory, with some context on each side."""

    samples: Samples
    sample_rate: int
    start: Seconds
    """Where `samples` begins in the track."""
    own: tuple[Seconds, Seconds]
    """Segments that begin in this span of the track are this piece's to make."""
    stems: dict[str, Samples] = field(default_factory=dict)

    def mono(self, sample_rate: int) -> Samples:
        return conform(self.samples, self.sample_rate, sample_rate)

    def spans(self, seconds: Seconds, fps: float) -> Iterator[tuple[Seconds, slice]]:
        """Start time and frames of each whole segment, on a grid from the track's start."""
        end = self.start + self.samples.shape[-1] / self.sample_rate
        for index in range(
            int(np.ceil(self.own[0] / seconds)), int(np.ceil(self.own[1] / seconds))
        ):
            start = index * seconds
            if start + seconds <= end:
                first = round((start - self.start) * fps)
                yield start, slice(first, first + int(seconds * fps))

    def is_silent(self, start: Seconds, seconds: Seconds) -> bool:
        first = round((start - self.start) * self.sample_rate)
        part = self.samples[..., first : first + round(seconds * self.sample_rate)]
        return bool(np.sqrt(np.mean(np.square(part))) < SILENT_RMS)


@dataclass(frozen=True)
class Segment:
    """`arrays["features"]` is the `(frames, size)` input of the model; the rest is the view's."""

    start: Seconds
    arrays: dict[str, Array]


class View(Settings):
    """Everything that decides what is stored. Equal views can share a store."""

    name: str
    features: Features
    segment_seconds: Seconds

    def segments(self, piece: Piece) -> Iterator[Segment | str]:
        """For each of the piece's spans, a segment or the reason why it is not usable."""
        raise NotImplementedError

    @property
    def key(self) -> str:
        """The view's folder in a store.

        Defaults are left out, so a setting added in a later version moves no existing folder.
        """
        settings = json.dumps(self.model_dump(mode="json", exclude_defaults=True), sort_keys=True)
        return f"{self.name}-{hashlib.sha256(settings.encode()).hexdigest()[:8]}"
