"""Annotated tracks with their features."""

from dataclasses import dataclass

import numpy as np

from beatssl.audio.decode import read_audio
from beatssl.corpora import LabelledTrack, read_annotation
from beatssl.models.spec import Features
from beatssl.pipeline.digest import digest_file
from beatssl.units import Array


@dataclass(frozen=True)
class Clip:
    track: LabelledTrack
    features: Array
    """`(frames, size)`, float16."""
    digest: str


def load_clip(track: LabelledTrack, features: Features) -> Clip:
    """Raises `DataError` if the audio cannot be decoded or the annotation does not fit it."""
    samples = read_audio(track.audio, features.sample_rate)
    read_annotation(track.annotation_path, duration=len(samples) / features.sample_rate)
    return Clip(track, features(samples).astype(np.float16), digest_file(track.audio)[0])
