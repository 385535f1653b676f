"""What sets one published data set's files apart."""

import posixpath
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from beatssl.corpora.files import AUDIO_EXTENSIONS
from beatssl.corpora.labelled.pairing import LABEL_EXTENSIONS

_EXTENSIONS = re.compile(
    f"({'|'.join(map(re.escape, AUDIO_EXTENSIONS + LABEL_EXTENSIONS))})+$", re.IGNORECASE
)


@dataclass(frozen=True)
class LabelledLayout:
    name: str
    """The set's folder in beat_this_annotations."""
    track_name: Callable[[str], str | None]
    """One name for a track's audio, its labels and its entry in a split file; None for others."""
    labels: str
    """A pattern found in the path of each label file that has a `track_name`.

    Only files that end in one of `pairing.LABEL_EXTENSIONS` are offered.
    """
    choose: Callable[[Sequence[str]], Sequence[str]] = tuple
    """Which of a track's label files to use."""
    tempo_table: str | None = None
    """A pattern found in the path of the set's tempo table."""


def bare_name(path: str) -> str:
    """Strip a path's folders and extensions: `jams/blues.00000.wav.jams` is `blues.00000`."""
    return _EXTENSIONS.sub("", posixpath.basename(path))
