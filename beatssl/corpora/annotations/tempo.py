"""Reading the tempo that a track's own label file states."""

import os

from beatssl.common.units import Bpm, Uri
from beatssl.corpora.annotations import bpm, jams
from beatssl.corpora.annotations.fields import read_label_text


def read_tempo(uri: Uri | os.PathLike[str]) -> Bpm | None:
    """Read the tempo in a `.bpm` or JAMS file, or the more salient of two.

    It is None if it is 0 or absent.
    """
    uri = os.fspath(uri)
    return (jams.parse_tempo if _is_jams(uri) else bpm.parse)(uri, read_label_text(uri))


def states_tempo(uri: Uri) -> bool:
    if _is_jams(uri):
        return jams.has_tempo(uri, read_label_text(uri))
    return uri.lower().endswith((".bpm", ".bpm.txt", ".mirex"))


def is_tempo_only(uri: Uri) -> bool:
    return states_tempo(uri) and not (_is_jams(uri) and jams.has_beats(uri, read_label_text(uri)))


def _is_jams(uri: Uri) -> bool:
    return uri.lower().endswith(".jams")
