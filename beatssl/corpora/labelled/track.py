"""Labelled tracks, and sets of them."""

from dataclasses import dataclass, field

import numpy as np

from beatssl.common.units import Bpm, Seconds, Uri
from beatssl.corpora.annotations import Annotation, read_annotation
from beatssl.corpora.annotations.annotation import Mark
from beatssl.corpora.annotations.reading import check_end


@dataclass(frozen=True)
class LabelledTrack:
    """An audio file and its beats or tempo. `name` is unique in the set that `dataset` names."""

    name: str
    dataset: str
    audio: Uri
    audio_name: str
    """The audio's path relative to the set's root."""
    annotation_path: Uri
    """The file of beats or, for a track without them, the one that states its tempo."""
    annotation: Annotation
    split: str | None
    """`train`, `val` or `test`."""
    fold: int | None
    tempo: Bpm | None = None
    """As the labels state it."""
    has_beats: bool = True
    """False if only the tempo is labelled; `annotation` is then empty."""
    annotation_line: int | None = None
    """The track's line in `annotation_path`, if that file labels the whole set."""
    is_draft: bool = False
    """Whether the labels are a model's, which nobody has changed or accepted."""
    is_heard: bool = False
    """Whether a model that is to be scored on it was trained on its recording."""
    seconds: Seconds = 0.0
    """The length of the audio, or 0 until that is known."""

    @property
    def bpm(self) -> Bpm | None:
        """The stated tempo, or else that of the median interval between the beats."""
        if self.tempo is not None or len(self.annotation.times) < 2:
            return self.tempo
        return 60 / float(np.median(np.diff(self.annotation.times)))

    def check_duration(self, seconds: Seconds) -> None:
        """Raise `DataError`, naming file and line, if a beat is past the end of the audio."""
        late = self.annotation.times[self.annotation.times > seconds]
        if self.annotation_line is not None:
            source = f"{self.annotation_path}: line {self.annotation_line}"
            check_end([Mark(source, time, []) for time in late], seconds)
        elif len(late):
            read_annotation(self.annotation_path, seconds)


@dataclass(frozen=True)
class LabelledSet:
    """The tracks of one folder, sorted by name, and the files that were left out."""

    name: str
    root: Uri
    tracks: list[LabelledTrack]
    unlabelled: list[Uri]
    without_audio: list[Uri]
    """Label files, and rows of tables as `file: line N (name)`."""
    duplicates: list[Uri] = field(default_factory=list)
    """Audio that is known to repeat one of `tracks`."""
    refused: list[str] = field(default_factory=list)
    """Each label file that `skip_bad_labels` left out, as `file: line N: cause`."""
