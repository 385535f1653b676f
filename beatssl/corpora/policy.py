"""Whether a track may be trained on, choose a setting, or count in a score. All stages ask here.

A track marked `test` is neither trained on nor chooses anything, and one marked `val` only chooses.
A draft that nobody accepted does neither, and counts in no score. Nor does a track that the model
heard.
"""

import hashlib
from collections.abc import Iterable
from typing import Literal, Protocol

from beatssl.corpora.labelled.track import LabelledTrack
from beatssl.errors import DataError

Apart = Literal["heard", "draft"]


class Grouped(Protocol):
    """What is known of an unlabelled file that is not marked `test`."""

    @property
    def group(self) -> str: ...
    @property
    def held_out(self) -> bool | None: ...


def may_be_used(split: str | None) -> bool:
    """Tell whether audio with this mark may be trained on or choose anything."""
    return split != "test"


def may_teach(track: LabelledTrack) -> bool:
    """Tell whether a track's labels may be trained on or choose anything."""
    return may_be_used(track.split) and not track.is_draft


def why_apart(track: LabelledTrack) -> Apart | None:
    """Say why a track's scores stay out of the headline mean, if they do."""
    return "draft" if track.is_draft else "heard" if track.is_heard else None


def is_validation(file: Grouped, share: float) -> bool:
    """Tell whether a file is held out for validation.

    That is its mark, or else true for about `share` of all groups, whatever the corpus.
    """
    if file.held_out is not None:
        return file.held_out
    digest = hashlib.sha256(file.group.encode("utf-8", "surrogateescape")).digest()
    return int.from_bytes(digest[:6], "big") < share * 2**48


def validating(files: Iterable[Grouped], share: float) -> list[bool]:
    """Tell for each file whether it validates pretraining. The others are trained on.

    A corpus so small that `share` would take all of it gives up only the files marked `val`.
    Raises `DataError` if all are.
    """
    files = list(files)
    for tried in (share, 0.0):
        if not all(held := [is_validation(file, tried) for file in files]):
            return held
    raise DataError("all usable audio is marked val or test, so none is left to train on")
