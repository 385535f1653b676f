"""CPJKU/beat_this_annotations: one data set's folder, or a tree of them.

`annotations/beats/gtzan_blues_00010.beats` belongs to `audio/blues/blues.00010.wav`.
"""

import posixpath
import re
from collections.abc import Sequence

from beatssl.common import storage
from beatssl.common.units import Uri
from beatssl.corpora.files import is_audio
from beatssl.corpora.labelled import published
from beatssl.corpora.labelled.pairing import Pair, best_audio, is_label, labels_by_track
from beatssl.corpora.names import AudioIndex


def set_folders(names: Sequence[str]) -> list[str]:
    """List the folders that hold `annotations/beats`. Each ends in `/`, and the root is `""`."""
    matches = (re.match("(|.*?/)annotations/beats/", name) for name in names)
    folders = {match[1] for match in matches if match}
    return [""] if "" in folders else sorted(folders)


def claims(name: str, folders: Sequence[str]) -> bool:
    """Tell whether a file is closed to other layouts.

    A `.bpm` file may still lie beside its audio.
    """
    if name.startswith(tuple(f"{folder}annotations/" for folder in folders)):
        return is_label(name)
    return "" in folders and is_label(name) and not name.lower().endswith(".bpm")


def pair(root: Uri, names: Sequence[str], folders: Sequence[str]) -> list[Pair]:
    """Pair each set's annotations with their audio.

    Audio is sought in each set's folder, then among the audio that is in no set's folder.
    """
    audio = list(filter(is_audio, names))
    pairs = []
    for folder in folders:
        inside = _index([name for name in audio if name.startswith(folder)])
        outside = _index(loose_audio(audio, folders, folder))
        tracks = labels_by_track(names, f"{re.escape(folder)}annotations/(beats|tempo)/")
        for track, labels in tracks.items():
            source = storage.join(root, labels[0])
            best = best_audio(inside.find(track, source) or outside.find(track, source))
            pairs.append(Pair(track, labels, best, folder=folder))
    return pairs


def loose_audio(names: Sequence[str], folders: Sequence[str], folder: str) -> list[str]:
    """List the audio that lies in none of the sets' `folders`, but is that of the set `folder`."""
    loose = (name for name in filter(is_audio, names) if not name.startswith(tuple(folders)))
    return [name for name in loose if _belongs(name, folder)]


def _index(audio: list[str]) -> AudioIndex:
    return AudioIndex(audio, prefixed=True, track_name=published.track_name)


def _belongs(audio: str, folder: str) -> bool:
    """Tell whether a file is this set's by its path or its naming: `001.wav` could be any set's."""
    dataset = posixpath.basename(folder.rstrip("/")).lower()
    layouts = (layout for layout in published.LAYOUTS if layout.name == dataset)
    return dataset in audio.lower() or any(layout.track_name(audio) for layout in layouts)
