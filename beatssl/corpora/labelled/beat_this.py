"""A data set of CPJKU/beat_this_annotations, with its audio anywhere under the same folder.

`annotations/beats/gtzan_blues_00010.beats` belongs to `audio/blues/blues.00010.wav`.
"""

import posixpath
from collections.abc import Sequence

from beatssl import storage
from beatssl.corpora.files import AUDIO_EXTENSIONS, is_audio, preferred, without_extension
from beatssl.corpora.labelled.pairing import Pair, annotations_by_track
from beatssl.corpora.names import AudioIndex
from beatssl.units import Uri

PREFIXED = True
_FOLDER = "annotations/beats"


def has_layout(root: Uri) -> bool:
    return storage.is_dir(storage.join(root, _FOLDER))


def pair(root: Uri, names: Sequence[str]) -> list[Pair]:
    audio = AudioIndex(filter(is_audio, names), prefixed=True)
    annotations = annotations_by_track(n for n in names if n.startswith(f"{_FOLDER}/"))
    pairs = []
    for path, annotation in annotations.items():
        track = posixpath.relpath(path, _FOLDER)
        copies = audio.find(track, storage.join(root, annotation))
        is_one_track = len({without_extension(copy) for copy in copies}) == 1
        best = preferred(copies, AUDIO_EXTENSIONS) if is_one_track else None
        pairs.append(Pair(track, annotation, best))
    return pairs
