"""A data set of CPJKU/beat_this_annotations, with its audio anywhere under the same folder.

`annotations/beats/gtzan_blues_00010.beats` belongs to `audio/blues/blues.00010.wav`.
"""

from collections.abc import Sequence

from beatssl import storage
from beatssl.corpora.files import AUDIO_EXTENSIONS, is_audio, preferred, without_extension
from beatssl.corpora.labelled.pairing import Pair, labels_by_track
from beatssl.corpora.names import AudioIndex
from beatssl.units import Uri

PREFIXED = True
_FOLDER = "annotations/beats"


def has_layout(root: Uri) -> bool:
    return storage.is_dir(storage.join(root, _FOLDER))


def pair(root: Uri, names: Sequence[str]) -> list[Pair]:
    audio = AudioIndex(filter(is_audio, names), prefixed=True)
    pairs = []
    for track, labels in labels_by_track(names, "annotations/(beats|tempo)/").items():
        copies = audio.find(track, storage.join(root, labels[0]))
        is_one_track = len({without_extension(copy) for copy in copies}) == 1
        best = preferred(copies, AUDIO_EXTENSIONS) if is_one_track else None
        pairs.append(Pair(track, labels, best))
    return pairs
