"""Loading a labelled set, whatever its layout."""

import os
import posixpath

from beatssl import storage
from beatssl.corpora.annotations import read_annotation
from beatssl.corpora.files import format_rank, is_audio, visible_files, without_extension
from beatssl.corpora.labelled import beat_this, beside
from beatssl.corpora.labelled.labels import read_labels, read_tables
from beatssl.corpora.labelled.pairing import Pair
from beatssl.corpora.labelled.track import LabelledSet, LabelledTrack
from beatssl.corpora.names import AudioIndex
from beatssl.corpora.splits import find_split_file, read_folds, read_splits
from beatssl.errors import ConfigError, DataError
from beatssl.units import Uri

_LAYOUTS = (beat_this, beside)  # the first that fits is used
_TEXT = (".txt", ".csv", ".tsv")


def load_labelled(path: Uri | os.PathLike[str]) -> LabelledSet:
    """Pair the audio and annotations under a folder, and read the annotations and splits."""
    root, given = storage.absolute(path), os.fspath(path)
    if not storage.is_dir(root):
        cause = "is a file, not a folder" if storage.is_file(root) else "no such folder"
        raise ConfigError(f"{given}: {cause}")
    files = {name: entry.path for name, entry in sorted(visible_files(root).items())}
    audio = [name for name in files if is_audio(name)]
    layout = next(layout for layout in _LAYOUTS if layout.has_layout(root))
    pairs = layout.pair(root, list(files))
    paired: dict[str, Pair] = {}
    for pair in pairs:
        if pair.audio and (first := paired.setdefault(pair.audio, pair)) != pair:
            raise DataError(
                f"{files[pair.audio]}: matches both {first.labels[0]} and {pair.labels[0]}"
            )
    index = AudioIndex(audio, prefixed=layout.PREFIXED)
    used = {label for pair in paired.values() for label in pair.labels}
    spare = [files[name] for name in files if "/" not in name and name not in used]
    tables = read_tables((uri for uri in spare if uri.lower().endswith(_TEXT)), index)
    orphans = (files[pair.labels[0]] for pair in sorted(pairs) if not pair.audio)
    without_audio = [uri for uri in orphans if uri not in tables.paths and _is_annotation(uri)]
    without_audio += tables.without_audio
    stems = {without_extension(name) for name in paired}
    for name in sorted(tables.tempi, key=format_rank):
        if (stem := without_extension(name)) not in stems:
            stems.add(stem)
            paired[name] = Pair(stem, (), name)
    labelled = {
        name: labels
        for name, pair in paired.items()
        if (labels := read_labels([files[n] for n in pair.labels], tables.tempi.get(name)))
    }
    if not labelled:
        raise DataError(
            f"{given}: no audio has an annotation under the same stem "
            f"({len(audio)} audio files, {len(without_audio)} annotations)"
        )

    split_file, fold_file = find_split_file(root), find_split_file(root, folds=True)
    splits = read_splits(split_file, index) if split_file else {}
    folds = read_folds(fold_file, index) if fold_file else {}
    dataset = posixpath.basename(root)
    tracks = [
        LabelledTrack(
            name=paired[name].name,
            dataset=dataset,
            audio=files[name],
            audio_name=name,
            annotation_path=labels.path,
            annotation=labels.annotation,
            split=splits.get(name),
            fold=folds.get(name),
            tempo=labels.tempo,
            has_beats=labels.has_beats,
        )
        for name, labels in labelled.items()
    ]
    tracks.sort(key=lambda track: track.name)
    unlabelled = [files[name] for name in audio if name not in labelled]
    return LabelledSet(dataset, root, tracks, unlabelled, without_audio)


def _is_annotation(uri: Uri) -> bool:
    """Tells an annotation whose audio is missing from a README or a track list."""
    if not uri.lower().endswith(_TEXT):
        return True
    if posixpath.basename(uri).lower().startswith(("readme", "licen")):
        return False
    try:
        return len(read_annotation(uri).times) > 0
    except DataError:
        return False
