"""Telling the model-labelled drafts of `beatssl suggest` from a person's corrections."""

import hashlib
import posixpath
import re
import unicodedata
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from beatssl.common import storage
from beatssl.common.units import Array, Times, Uri
from beatssl.corpora.annotations import read_annotation
from beatssl.corpora.annotations.fields import read_label_text
from beatssl.corpora.files import without_extension
from beatssl.corpora.labelled.pairing import Pair
from beatssl.errors import DataError, StorageError

INDEX = "suggestions.json"
_KEY = "model_labelled_drafts"
LAYER_NAME = "Beats, from model-labelled draft "
"""Followed by the digest, so that a layer is known even where its index has been left behind."""
ACCEPTING = "to accept a draft as it is, add the line `# accepted` to its text file"
_ACCEPTED = re.compile(r"#\s*accepted\b", re.IGNORECASE)
_TEMPO_FILES = (".bpm", ".bpm.txt", ".mirex")


class Draft(NamedTuple):
    source: Uri
    """The audio that the track is a copy of."""
    model: str
    digest: str


def digest(times: Times, positions: Array | None) -> str:
    """Hash beats, to the millisecond, and their downbeats.

    A draft saved in any format keeps its digest.
    """
    downbeats = [] if positions is None else np.flatnonzero(positions == 1).tolist()
    beats = np.rint(times * 1000).astype(int).tolist()
    return hashlib.sha256(repr((beats, downbeats)).encode()).hexdigest()[:16]


def write_index(uri: Uri, drafts: Mapping[str, Draft]) -> None:
    storage.write_json(uri, {_KEY: {stem: draft._asdict() for stem, draft in drafts.items()}})


def read_index(uri: Uri) -> dict[str, Draft]:
    """Read the index of a folder's drafts, by the stem of each track's files."""
    try:
        return {stem: Draft(**draft) for stem, draft in storage.read_json(uri)[_KEY].items()}
    except (AttributeError, KeyError, TypeError) as error:
        raise DataError(f"{uri}: is not an index that `beatssl suggest` wrote") from error


def _digests(files: Mapping[str, Uri]) -> dict[str, str]:
    """Collect the digest of every draft under a set's root, by its path less the extension."""
    found = {}
    for name, uri in files.items():
        # Another program's file may have this name.
        if posixpath.basename(name) == INDEX and _KEY.encode() in storage.read_bytes(uri):
            for stem, draft in read_index(uri).items():
                found[unicodedata.normalize("NFC", name.removesuffix(INDEX) + stem)] = draft.digest
    return found


def _named_in_layer(pair: Pair, files: Mapping[str, Uri]) -> str | None:
    for name in pair.labels:
        if name.lower().endswith(".svl"):
            try:
                text = read_label_text(files[name])
            except StorageError:
                raise
            except DataError:
                continue  # it is refused when the labels are read
            if match := re.search(f"{LAYER_NAME}([0-9a-f]+)", text):
                return match[1]
    return None


def _is_unchanged(uri: Uri, drafted: str) -> bool:
    try:
        annotation = read_annotation(uri)
        if _ACCEPTED.search(read_label_text(uri)):
            return False
    except StorageError:
        raise
    except DataError:
        return False  # it is refused when the labels are read
    return digest(annotation.times, annotation.positions) == drafted


def prefer_corrections(
    paired: Mapping[str, Pair], files: Mapping[str, Uri]
) -> tuple[dict[str, Pair], set[str]]:
    """Drop the drafts of corrected tracks from `paired`, and list audio with only drafts.

    A draft that says `# accepted` is a correction. A track's corrections must agree.
    """
    pairs, unchanged, digests = dict(paired), set(), _digests(files)
    for audio, pair in paired.items():
        indexed = digests.get(unicodedata.normalize("NFC", without_extension(audio)))
        if drafted := indexed or _named_in_layer(pair, files):
            tempi = [name for name in pair.labels if name.lower().endswith(_TEMPO_FILES)]
            beats = [name for name in pair.labels if name not in tempi]
            if corrected := [name for name in beats if not _is_unchanged(files[name], drafted)]:
                pairs[audio] = pair._replace(
                    labels=(*tempi, corrected[0]), rivals=(*corrected[1:],)
                )
            elif beats:
                unchanged.add(audio)
    return pairs, unchanged
