"""GTZAN: `genres/blues/blues.00000.wav`, and GTZAN-Rhythm's `jams/blues.00000.wav.jams`.

Also the same labels as text: `beats/gtzan_blues_00000.beats` and `tempo/gtzan_blues_00000.bpm`.
"""

import re

from beatssl.corpora.labelled.published.layout import LabelledLayout, bare_name

_GENRES = "blues|classical|country|disco|hiphop|jazz|metal|pop|reggae|rock"


def _track_name(path: str) -> str | None:
    match = re.fullmatch(rf"(?:gtzan_)?({_GENRES})[._](\d{{5}})", bare_name(path))
    return f"gtzan_{match[1]}_{match[2]}" if match else None


LAYOUT = LabelledLayout("gtzan", _track_name, labels=r"\.(jams|beats|bpm)$")
