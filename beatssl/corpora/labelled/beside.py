"""Each annotation lies beside its audio, under the same stem."""

import unicodedata
from collections import defaultdict
from collections.abc import Sequence

from beatssl.corpora.files import AUDIO_EXTENSIONS, is_audio, preferred, without_extension
from beatssl.corpora.labelled.pairing import Pair, labels_by_track
from beatssl.units import Uri

PREFIXED = False


def has_layout(root: Uri) -> bool:
    return True


def pair(root: Uri, names: Sequence[str]) -> list[Pair]:
    audio = defaultdict(list)
    for name in filter(is_audio, names):
        audio[_composed(without_extension(name))].append(name)
    pairs = []
    for track, labels in labels_by_track(names).items():
        copies = audio.get(_composed(track))
        best = preferred(copies, AUDIO_EXTENSIONS) if copies else None
        pairs.append(Pair(track, labels, best))
    return pairs


def _composed(name: str) -> str:
    """macOS spells accented letters as two code points, other systems as one."""
    return unicodedata.normalize("NFC", name)
