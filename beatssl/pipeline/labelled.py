"""Annotated tracks with their features."""

from dataclasses import dataclass

import numpy as np

from beatssl.common.units import Array
from beatssl.corpora import LabelledTrack
from beatssl.models.front_end import FrontEnd
from beatssl.pipeline.digest import digest_file


@dataclass(frozen=True)
class Clip:
    track: LabelledTrack
    features: Array
    """The model's input, as float16."""
    digest: str


def load_clip(track: LabelledTrack, front_end: FrontEnd) -> Clip:
    """Raises `DataError` if the audio cannot be decoded or the annotation does not fit it."""
    samples = front_end.read(track.audio)
    track.check_duration(samples.shape[-1] / front_end.features.sample_rate)
    features = front_end.spectrogram(samples).astype(np.float16)
    return Clip(track, features, digest_file(track.audio)[0])
