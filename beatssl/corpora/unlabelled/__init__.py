"""Unlabelled corpora. A new one is a file with a `LAYOUT`, listed in `known.LAYOUTS`."""

from beatssl.corpora.unlabelled.config import CorpusConfig
from beatssl.corpora.unlabelled.listing import AudioFile, list_audio, training_audio

__all__ = ["AudioFile", "CorpusConfig", "list_audio", "training_audio"]
