"""Unlabelled corpora. A new one is a file with a `LAYOUT`, listed in `listing.LAYOUTS`."""

from beatssl.corpora.unlabelled.listing import AudioFile, list_audio, training_audio

__all__ = ["AudioFile", "list_audio", "training_audio"]
