"""Labels in a folder of their own, under the stems of their audio.

`Annotations/beats/one.beats` or `labels/one.csv` belongs to `Data/samba/one.wav`.
"""

import posixpath
import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence

from beatssl.common import storage
from beatssl.common.units import Uri
from beatssl.corpora.files import is_audio, without_extension
from beatssl.corpora.labelled.pairing import Pair, best_audio, best_first, is_label, label_stem
from beatssl.corpora.names import AudioIndex

_CONVENTIONAL = re.compile(r"(^|/)annotations/(beats|tempo)/", re.IGNORECASE)
_SUFFIX = re.compile(r"[-_. ](annotations?|beats?|labels?)$", re.IGNORECASE)
_OTHER_SUBJECT = re.compile(r"(chord|downbeat|key|lyric|met(er|re)|note|onset|se(ction|gment))s?")


def is_conventional(label: str) -> bool:
    """Tell whether a label lies where names may differ in case, punctuation and prefix."""
    return bool(_CONVENTIONAL.search(label))


def pair(root: Uri, names: Sequence[str]) -> list[Pair]:
    """Make a pair for each track that has labels.

    Each is named by its stem, if no other has that.
    """
    audio = list(filter(is_audio, names))
    index = AudioIndex(audio, prefixed=True)
    by_stem, copies = defaultdict(set), defaultdict(list)
    for name in audio:
        by_stem[_stem(without_extension(name))].add(without_extension(name))
        copies[without_extension(name)].append(name)
    audio_folders = {folder for name in audio for folder in _folders(name)}

    labels, doubts = defaultdict(list), {}
    for label in filter(is_label, names):
        own = _folders(label) - audio_folders
        if not _says_beats(own) and any(_OTHER_SUBJECT.fullmatch(name) for name in own):
            continue
        stem = _stem(label_stem(label))
        found = by_stem.get(stem) or by_stem.get(_SUFFIX.sub("", stem), set())
        if not found and is_conventional(label):
            found = set(map(without_extension, index.find(stem, storage.join(root, label))))
        # `labels/live/one.txt` is not of `audio/studio/one.wav` if there is an `audio/live/`.
        tracks = sorted(t for t in found if _folders(label) - own <= _folders(t))
        tracks = [t for t in tracks if _folders(t) <= _folders(label)][-1:] or tracks
        for track in tracks:
            labels[track].append(label)
            if len(tracks) > 1:
                doubts[label] = (
                    f"{storage.join(root, label)}: could be of {tracks[0]} or {tracks[1]}"
                )

    pairs = []
    for track, files in labels.items():
        name = _stem(track) if len(by_stem[_stem(track)]) == 1 else track
        chosen, rivals = _choose(track, files)
        fault = next((doubts[label] for label in chosen if label in doubts), None)
        pairs.append(Pair(name, chosen, best_audio(copies[track]), rivals=rivals, fault=fault))
    return pairs


def _stem(path: str) -> str:
    return unicodedata.normalize("NFC", posixpath.basename(path))


def _folders(path: str) -> set[str]:
    return set(unicodedata.normalize("NFC", path).casefold().split("/")[:-1])


def _says_beats(folders: set[str]) -> bool:
    return any(re.search(r"(?<![a-z])beat", folder) for folder in folders)


def _choose(track: str, files: list[str]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Choose a track's tempo files and best file of beats, and list its rivals elsewhere."""

    def fit(label: str) -> tuple[int, bool]:
        return len(_folders(label) & _folders(track)), _says_beats(_folders(label))

    tempi = [label for label in files if label.lower().endswith((".bpm", ".bpm.txt", ".mirex"))]
    beats = best_first(label for label in files if label not in tempi)
    beats = tuple(label for label in beats if fit(label) == max(map(fit, beats)))
    home = posixpath.dirname(beats[0]) if beats else None
    rivals = tuple(label for label in beats if posixpath.dirname(label) != home)
    tempi = sorted(best_first(tempi), key=fit, reverse=True)
    return (*tempi, *(label for label in beats if label not in rivals)), rivals
