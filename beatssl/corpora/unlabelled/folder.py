"""Any folder of audio."""

import posixpath
import unicodedata

from beatssl.corpora.files import without_extension
from beatssl.corpora.unlabelled.layout import Facts

_STEMS = {"mixture", "mix", "drums", "bass", "vocals", "other", "accompaniment"}


def describe(name: str) -> Facts:
    """Put a file in the group of its track, with its copies in other formats and its stems."""
    track = unicodedata.normalize("NFC", without_extension(name))
    song, stem = posixpath.split(track)
    return Facts(song if song and stem.lower() in _STEMS else track)
