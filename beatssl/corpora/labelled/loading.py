"""Loading a labelled set, whatever its layout."""

import itertools
import os
import posixpath

from beatssl.common import storage
from beatssl.common.units import Uri
from beatssl.corpora import written
from beatssl.corpora.annotations import read_annotation
from beatssl.corpora.files import (
    archive_hint,
    format_rank,
    is_audio,
    visible_files,
    without_extension,
)
from beatssl.corpora.labelled import published
from beatssl.corpora.labelled.detection import Detected, detect
from beatssl.corpora.labelled.drafts import prefer_corrections
from beatssl.corpora.labelled.labels import Labels, Tables, read_labels, read_tables, reconciled
from beatssl.corpora.labelled.marks import read_marks
from beatssl.corpora.labelled.pairing import Pair, is_label
from beatssl.corpora.labelled.published import ballroom
from beatssl.corpora.labelled.track import LabelledSet, LabelledTrack
from beatssl.corpora.names import AudioIndex
from beatssl.errors import ConfigError, DataError, LabelError, StorageError

_TEXT = (".txt", ".csv", ".tsv")

Files = dict[str, Uri]
"""By the path relative to the root."""


def load_labelled(path: Uri | os.PathLike[str], *, skip_bad_labels: bool = False) -> LabelledSet:
    """Pair the audio and labels under a folder, and read the labels and splits.

    A `LabelError` names every label file that cannot be used. With `skip_bad_labels`, their
    tracks are left out instead, and the set's `refused` lists them.
    """
    root, given = storage.absolute(path), os.fspath(path)
    if not storage.is_dir(root):
        cause = "is a file, not a folder" if storage.is_file(root) else "no such folder"
        hint = archive_hint([posixpath.basename(root)] if storage.is_file(root) else [])
        raise ConfigError(f"{given}: {cause}{hint}")
    files = {name: entry.path for name, entry in sorted(visible_files(root).items())}
    audio = [name for name in files if is_audio(name)]
    results = written.unchanged(uri for name, uri in files.items() if is_label(name))
    own = {name: uri for name, uri in files.items() if uri not in results}
    found = detect(root, list(own))
    tables = _read_tables(own, found, _indexes(audio, found))
    paired, drafted = prefer_corrections(found.paired | _only_in_tables(found, tables), files)
    # What `track` wrote is a draft of a track that has no other labels.
    for name, pair in (detect(root, list(files)).paired if results else {}).items():
        if name not in paired and all(files[label] in results for label in pair.labels):
            paired[name] = pair
            drafted.add(name)
    labelled, faults = _read_all(paired, files, tables)
    of_no_track = [*tables.refused, *(pair.fault for pair in found.without_audio if pair.fault)]
    refused = list(dict.fromkeys(itertools.chain(*faults.values(), of_no_track)))
    if refused and not skip_bad_labels:
        raise LabelError(refused)
    if refused and not labelled:
        raise DataError("\n  ".join([f"{given}: all of its labels are refused:", *refused]))
    without_audio = _without_audio(files, found, tables)
    if not labelled:
        raise DataError(f"{given}: {_why_empty(audio, paired, without_audio)}{archive_hint(files)}")

    duplicates = ballroom.duplicates(audio, labelled)
    marks = read_marks([files[name] for name in labelled], root, list(files), folds=True)
    set_name = posixpath.basename(root)
    datasets = _datasets(found.folders)
    tracks = [
        LabelledTrack(
            name=paired[name].name,
            dataset=datasets.get(paired[name].folder, set_name),
            audio=files[name],
            audio_name=name,
            annotation_path=labels.path,
            annotation=labels.annotation,
            split=marks.splits.get(files[name]),
            fold=marks.folds.get(files[name]),
            tempo=labels.tempo,
            has_beats=labels.has_beats,
            annotation_line=labels.line,
            is_draft=name in drafted,
        )
        for name, labels in labelled.items()
        if name not in duplicates
    ]
    tracks.sort(key=lambda track: (track.name, track.dataset))
    accounted = {*labelled, *duplicates, *faults}
    unlabelled = [files[name] for name in audio if name not in accounted]
    repeated = [files[name] for name in duplicates]
    return LabelledSet(set_name, root, tracks, unlabelled, without_audio, repeated, refused)


def _why_empty(audio: list[str], paired: dict[str, Pair], without_audio: list[Uri]) -> str:
    counts = f"({len(audio)} audio files, {len(without_audio)} annotations)"
    if paired:
        return f"the label files of its {len(paired)} tracks give neither beats nor a tempo"
    if not audio:
        return f"no audio files in this folder {counts}"
    if not without_audio:
        return f"no annotations of its audio; give a folder that holds both {counts}"
    example = f"such as {posixpath.basename(audio[0])} and {posixpath.basename(without_audio[0])}"
    return f"no audio has an annotation under the same stem {counts}, {example}"


def _datasets(folders: list[str]) -> dict[str | None, str]:
    """Name each of several data sets in a tree by its folder, or else by its path."""
    names = [posixpath.basename(folder.rstrip("/")) for folder in folders]
    return {
        folder: name if names.count(name) == 1 else folder.rstrip("/")
        for folder, name in zip(folders, names, strict=True)
        if len(folders) > 1
    }


def _indexes(audio: list[str], found: Detected) -> dict[str, AudioIndex]:
    """Index the audio that tables may name, for the root and each data set."""
    scopes = {"": audio}
    for folder in filter(None, found.folders):
        own = {name for name, pair in found.paired.items() if pair.folder == folder}
        if own:
            scopes[folder] = [name for name in audio if name in own or name.startswith(folder)]
    track_name = published.track_name if found.is_published else None
    return {
        folder: AudioIndex(names, prefixed=found.is_published, track_name=track_name)
        for folder, names in scopes.items()
    }


def _read_tables(files: Files, found: Detected, indexes: dict[str, AudioIndex]) -> Tables:
    used = {label for pair in found.paired.values() for label in pair.labels}
    candidates = [(files[name], indexes[""]) for name in found.tempo_tables]
    for name, uri in files.items():
        folder = name.removesuffix(posixpath.basename(name))
        if folder in indexes and name not in used and name.lower().endswith(_TEXT):
            candidates.append((uri, indexes[folder]))
    return read_tables(candidates)


def _only_in_tables(found: Detected, tables: Tables) -> dict[str, Pair]:
    pairs = {}
    stems = {without_extension(name) for name in found.paired}
    for name in sorted(tables.tempi, key=format_rank):
        if (stem := without_extension(name)) not in stems:
            stems.add(stem)
            pairs[name] = Pair(stem, (), name)
    return pairs


def _read_all(
    paired: dict[str, Pair], files: Files, tables: Tables
) -> tuple[dict[str, Labels], dict[str, list[str]]]:
    """Read the labels that can be used and the faults of the others, by the audio's name."""
    labelled, faults = {}, {}
    for name, pair in sorted(paired.items()):
        try:
            if labels := _read(pair, files, tables):
                labelled[name] = labels
        except StorageError:
            raise
        except DataError as error:
            faults[name] = error.refused if isinstance(error, LabelError) else [str(error)]
    return labelled, faults


def _read(pair: Pair, files: Files, tables: Tables) -> Labels | None:
    if pair.fault:
        raise DataError(pair.fault)
    listed = tables.tempi.get(pair.audio or "")
    labels = pair.line_labels or read_labels([files[name] for name in pair.labels], listed)
    for rival in pair.rivals:
        labels = labels and reconciled(labels, files[rival])
    return labels


def _without_audio(files: Files, found: Detected, tables: Tables) -> list[Uri]:
    orphans = []
    for pair in found.without_audio:
        uri = files[pair.labels[0]]
        if pair.line_labels:
            orphans.append(f"{uri}: line {pair.line_labels.line} ({pair.name})")
        elif (
            not pair.fault and uri not in tables.paths and (pair.is_certain or _is_annotation(uri))
        ):
            orphans.append(uri)
    return orphans + tables.without_audio


def _is_annotation(uri: Uri) -> bool:
    """Tells an annotation whose audio is missing from a README or a track list."""
    if not uri.lower().endswith(_TEXT):
        return True
    if posixpath.basename(uri).lower().startswith(("readme", "licen")):
        return False
    try:
        return len(read_annotation(uri).times) > 0
    except StorageError:
        raise
    except DataError:
        return False
