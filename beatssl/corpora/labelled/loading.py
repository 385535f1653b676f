"""Loading a labelled set, whatever its layout."""

import os
import posixpath
from dataclasses import dataclass

from beatssl import storage
from beatssl.corpora.annotations import Annotation, read_annotation
from beatssl.corpora.files import is_audio, visible_files
from beatssl.corpora.labelled import beat_this, beside
from beatssl.corpora.names import AudioIndex
from beatssl.corpora.splits import find_split_file, read_folds, read_splits
from beatssl.errors import ConfigError, DataError
from beatssl.units import Uri

_LAYOUTS = (beat_this, beside)  # the first that fits is used


@dataclass(frozen=True)
class LabelledTrack:
    """An audio file and its beats. `name` is unique in the set that `dataset` names."""

    name: str
    dataset: str
    audio: Uri
    audio_name: str
    """The audio's path relative to the set's root."""
    annotation_path: Uri
    annotation: Annotation
    split: str | None
    """`train`, `val` or `test`."""
    fold: int | None


@dataclass(frozen=True)
class LabelledSet:
    """The tracks of one folder, sorted by name, and the files that found no partner."""

    name: str
    root: Uri
    tracks: list[LabelledTrack]
    unlabelled: list[Uri]
    without_audio: list[Uri]


def load_labelled(path: Uri | os.PathLike[str]) -> LabelledSet:
    """Pair the audio and annotations under a folder, and read the annotations and splits."""
    root, given = storage.absolute(path), os.fspath(path)
    if not storage.is_dir(root):
        cause = "is a file, not a folder" if storage.is_file(root) else "no such folder"
        raise ConfigError(f"{given}: {cause}")
    files = {name: entry.path for name, entry in sorted(visible_files(root).items())}
    audio = [name for name in files if is_audio(name)]
    layout = next(layout for layout in _LAYOUTS if layout.has_layout(root))
    pairs = sorted(layout.pair(root, list(files)))
    without_audio = [
        files[p.annotation] for p in pairs if not p.audio and _is_annotation(files[p.annotation])
    ]
    paired: dict[str, str] = {}
    for pair in (pair for pair in pairs if pair.audio):
        if (first := paired.setdefault(pair.audio, pair.annotation)) != pair.annotation:
            raise DataError(f"{files[pair.audio]}: matches both {first} and {pair.annotation}")
    if not paired:
        raise DataError(
            f"{given}: no audio has an annotation under the same stem "
            f"({len(audio)} audio files, {len(without_audio)} annotations)"
        )

    index = AudioIndex(audio, prefixed=layout.PREFIXED)
    split_file, fold_file = find_split_file(root), find_split_file(root, folds=True)
    splits = read_splits(split_file, index) if split_file else {}
    folds = read_folds(fold_file, index) if fold_file else {}
    dataset = posixpath.basename(root)
    tracks = [
        LabelledTrack(
            name=pair.name,
            dataset=dataset,
            audio=files[pair.audio],
            audio_name=pair.audio,
            annotation_path=files[pair.annotation],
            annotation=read_annotation(files[pair.annotation]),
            split=splits.get(pair.audio),
            fold=folds.get(pair.audio),
        )
        for pair in pairs
        if pair.audio
    ]
    unlabelled = [files[name] for name in audio if name not in paired]
    return LabelledSet(dataset, root, tracks, unlabelled, without_audio)


def _is_annotation(uri: Uri) -> bool:
    """Tells an annotation whose audio is missing from a README or a track list."""
    if not uri.lower().endswith((".txt", ".csv", ".tsv")):
        return True
    if posixpath.basename(uri).lower().startswith(("readme", "licen")):
        return False
    try:
        return len(read_annotation(uri).times) > 0
    except DataError:
        return False
