"""Unlabelled corpora. A new one is a file with a `LAYOUT`, listed in `listing.LAYOUTS`."""

from beatssl.corpora.unlabelled.listing import AudioFile, is_validation, list_audio

__all__ = ["AudioFile", "is_validation", "list_audio"]
