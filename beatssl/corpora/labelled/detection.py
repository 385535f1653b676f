"""Trying every layout on a folder's files, and merging what they find."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from beatssl.common import storage
from beatssl.common.units import Uri
from beatssl.corpora.files import is_audio
from beatssl.corpora.labelled import apart, beat_this, beside, published
from beatssl.corpora.labelled.pairing import Pair
from beatssl.corpora.labelled.published import hainsworth, matching
from beatssl.errors import DataError


class Detected(NamedTuple):
    paired: dict[str, Pair]
    """By the audio's name."""
    without_audio: list[Pair]
    folders: list[str]
    """Those in the layout of beat_this_annotations."""
    tempo_tables: list[str]
    """Those that a layout keeps below the top of its folder."""
    is_published: bool


def detect(root: Uri, names: Sequence[str]) -> Detected:
    folders = beat_this.set_folders(names)
    free = [name for name in names if not beat_this.claims(name, folders)]
    adjacent = beside.pair(free)
    strays = [label for pair in adjacent if not pair.audio for label in pair.labels]
    audio = list(filter(is_audio, names))

    pairs = beat_this.pair(root, names, folders)
    taken = {pair.audio for pair in pairs}
    others = hainsworth.pair(root, free)
    tables = []
    for layout in published.LAYOUTS:
        found = matching.pair(layout, root, strays, audio)
        others += found
        if found and layout.tempo_table:
            tables += [name for name in strays if re.search(layout.tempo_table, name)]
    used = {label for pair in pairs + others for label in pair.labels}
    pairs += [pair for pair in others if not pair.audio or pair.audio not in taken]

    paired = _by_audio(root, pairs)
    for name, pair in _by_audio(root, adjacent).items():
        if other := paired.get(name):
            own = other if other.folder is not None or other.line_labels or other.fault else pair
            pair = own._replace(labels=other.labels + pair.labels)
        paired[name] = pair
    is_published = bool(pairs)
    if not paired:  # a last resort, or a folder of drafts would label the rest of a set
        paired = _by_audio(root, apart.pair(root, free))
        placed = {label for pair in paired.values() for label in pair.labels + pair.rivals}
        pairs = [pair for pair in pairs if pair.labels[0] not in placed]
        used |= placed
        is_published |= any(map(apart.is_conventional, placed))
    # A published track's chords, sections and superseded labels are not in want of audio.
    known = {published.track_name(label) for label in used} - {None}
    without_audio = [pair for pair in pairs if not pair.audio] + [
        pair
        for pair in adjacent
        if not pair.audio
        and pair.labels[0] not in used
        and published.track_name(pair.labels[0]) not in known
    ]
    return Detected(paired, sorted(without_audio, key=_order), folders, tables, is_published)


def _order(pair: Pair) -> tuple[str, str]:
    return pair.folder or "", pair.name


def _by_audio(root: Uri, pairs: list[Pair]) -> dict[str, Pair]:
    paired: dict[str, Pair] = {}
    for pair in sorted(pairs, key=_order):
        if pair.audio and (first := paired.setdefault(pair.audio, pair)) is not pair:
            raise DataError(
                f"{storage.join(root, pair.audio)}: matches both {first.labels[0]} "
                f"and {pair.labels[0]}"
            )
    return paired
