"""Finding audio and labels on disk or on object storage."""

from beatssl.corpora.annotations import Annotation, read_annotation
from beatssl.corpora.files import AUDIO_EXTENSIONS
from beatssl.corpora.labelled import LabelledSet, LabelledTrack, load_labelled
from beatssl.corpora.policy import is_validation
from beatssl.corpora.unlabelled import AudioFile, CorpusConfig, list_audio, training_audio

__all__ = [
    "AUDIO_EXTENSIONS",
    "Annotation",
    "AudioFile",
    "CorpusConfig",
    "LabelledSet",
    "LabelledTrack",
    "is_validation",
    "list_audio",
    "load_labelled",
    "read_annotation",
    "training_audio",
]
