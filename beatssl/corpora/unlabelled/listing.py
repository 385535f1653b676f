"""Listing the audio of several corpora."""

import functools
import posixpath
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from beatssl.common import storage
from beatssl.common.settings import suggest
from beatssl.common.units import Uri
from beatssl.corpora.files import (
    RealPaths,
    all_files,
    archive_hint,
    describe_skipped,
    is_audio,
    is_hidden,
    parent,
    visible_files,
)
from beatssl.corpora.labelled.marks import Marks, read_marks
from beatssl.corpora.policy import may_be_used
from beatssl.corpora.splits import SPLITS, is_split_file
from beatssl.corpora.unlabelled import folder
from beatssl.corpora.unlabelled.config import CorpusConfig
from beatssl.corpora.unlabelled.known import LAYOUTS
from beatssl.corpora.unlabelled.layout import Facts, Request, UnlabelledLayout
from beatssl.errors import ConfigError, DataError

Say = Callable[[str], None]


@dataclass(frozen=True)
class AudioFile:
    """A file that is listed but not yet opened."""

    path: Uri
    size: int
    modified: int
    """Nanoseconds since the epoch."""
    name: str
    """The path relative to its corpus's root."""
    group: str
    """The artist where known, otherwise the track. Validation never divides a group."""
    held_out: bool | None
    """Whether it is marked to be held out of training, if it has a mark that says."""


class TrainingAudio(NamedTuple):
    """The files that may be trained on or validate, and the test audio that must not be."""

    files: list[AudioFile]
    test_audio: set[Uri]
    """What the `.split` files around them mark as `test`. Copies of it are to be left out too."""


def list_audio(corpora: Sequence[CorpusConfig], say: Say | None = None) -> list[AudioFile]:
    """List every audio file once, sorted by path. This is the audio to track.

    Where roots overlap, the outermost names a file. `say` is given a line for each folder that
    holds other files, which counts them.
    """
    return _list(corpora, say, training=False).files


def training_audio(corpora: Sequence[CorpusConfig], say: Say | None = None) -> TrainingAudio:
    """List audio as `list_audio` does, but none that is marked `test`."""
    return _list(corpora, say, training=True)


def _list(corpora: Sequence[CorpusConfig], say: Say | None, *, training: bool) -> TrainingAudio:
    real, files, test_audio, tested = RealPaths(), dict[Uri, AudioFile](), set[Uri](), set[Uri]()
    for config in sorted(corpora, key=lambda config: storage.absolute(config.path)):
        if training and not all(map(may_be_used, config.split or [])):
            raise ConfigError(
                f"{config.path}: test audio is never trained on; take it out of split"
            )
        listed, marks = _list_corpus(config, say, training)
        test_audio |= marks.test_audio
        for file, split in listed:
            files.setdefault(key := real.in_real_folder(file.path), file)
            if training and not may_be_used(split):
                tested.add(key)
    kept = sorted((f for key, f in files.items() if key not in tested), key=lambda file: file.path)
    if tested and not kept:
        raise DataError(
            f"{corpora[0].path}: all of its audio is marked test, and is never trained on"
        )
    if tested and say:
        say(f"Left out {len(tested)} audio files that are marked test.")
    return TrainingAudio(kept, test_audio)


def _list_corpus(
    config: CorpusConfig, say: Say | None, training: bool
) -> tuple[list[tuple[AudioFile, str | None]], Marks]:
    """List the files of one corpus, each with the split that it is marked with."""
    root, entries, listed = _scan(config, say)
    marks, chosen = Marks(), _chosen_split_file(config)
    if training or config.split or chosen:
        paths = [entry.path for entry in entries.values()]
        marks = read_marks(paths, root if listed else None, listed, chosen=chosen)
    files = [
        (
            AudioFile(*entries[name], name, facts.group, _held_out(facts, config.split)),
            facts.split if facts.published else None,
        )
        for name, facts in _describe(config, root, entries, marks.splits)
        if facts.in_subset and (config.split is None or facts.split in config.split)
    ]
    if not files:
        wanted = " ".join(filter(None, [config.subset, "/".join(config.split or [])]))
        raise DataError(f"{config.path}: none of its {len(entries)} audio files is in '{wanted}'")
    return files, marks


def _chosen_split_file(config: CorpusConfig) -> Uri | None:
    """Find the `.split` file that `metadata` names, or the one in the folder that it names."""
    if not config.metadata:
        return None
    if storage.is_file(named := storage.absolute(config.metadata)):
        return named if is_split_file(named) else None
    files = visible_files(named, recursive=False)
    names = sorted(name for name in files if is_split_file(name) and "fold" not in name)
    if names[1:] and "single.split" not in names:
        raise ConfigError(f"{named}: has {' and '.join(names)}; give one of them as 'metadata'")
    return files["single.split" if names[1:] else names[0]].path if names else None


def _scan(config: CorpusConfig, say: Say | None) -> tuple[Uri, dict[str, storage.Entry], list[str]]:
    """Give a corpus's root, its audio by name, and the names of all files if it is a folder."""
    for given in filter(None, [config.path, config.metadata]):
        if not (storage.is_dir(uri := storage.absolute(given)) or storage.is_file(uri)):
            raise ConfigError(f"{given}: no such file or folder")
    path = storage.absolute(config.path)
    if storage.is_file(path):
        if hint := archive_hint([posixpath.basename(path)]):
            raise DataError(f"{config.path}: not audio{hint}")
        return parent(path), {posixpath.basename(path): storage.stat(path)}, []
    files = all_files(path)
    visible = [name for name in files if not is_hidden(name)]
    entries = {name: files[name] for name in visible if is_audio(name)}
    skipped = describe_skipped(name for name in sorted(files) if name not in entries)
    if not entries:
        why = archive_hint(visible) or (skipped and f"; it holds {skipped}")
        raise DataError(f"{config.path}: no audio files in this folder{why}")
    if skipped and say:
        say(f"{config.path}: skipped {len(files) - len(entries)} of {len(files)} files: {skipped}")
    return path, entries, visible


def _held_out(facts: Facts, wanted: list[str] | None) -> bool | None:
    # Asking for one side of the published split would otherwise leave the other side empty.
    both_sides = wanted is None or ("train" in wanted and len(wanted) > 1)
    return facts.split != "train" if facts.split and facts.published and both_sides else None


def _describe(
    config: CorpusConfig, root: Uri, entries: dict[str, storage.Entry], marked: dict[Uri, str]
) -> Iterator[tuple[str, Facts]]:
    """Give what its corpus says of each file.

    Each file is recognised by its own path, so its group does not depend on its neighbours.
    """
    parts: dict[tuple[UnlabelledLayout, Uri], list[str]] = defaultdict(list)
    plain = []
    for name, entry in entries.items():
        if found := _recognise(config, root, entry.path):
            parts[found].append(name)
        else:
            plain.append(name)
    _check_request(config, {layout for layout, _ in parts}, has_split_file=bool(marked))
    split = None if marked else config.split  # with marks, the corpus's own split is not needed
    metadata = None if _chosen_split_file(config) else config.metadata

    facts = {name: folder.describe(name)._replace(in_subset=not config.subset) for name in plain}
    for (layout, home), names in parts.items():
        folders = list(dict.fromkeys([home, parent(home), root, parent(root)]))
        request = Request(config.path, metadata, config.subset, split, folders)
        tails = [_tail(entries[name].path) for name in names]
        facts.update(zip(names, layout.describe(request, tails), strict=True))
        if odd := {facts[name].split for name in names} - {None, *SPLITS}:
            raise DataError(f"{home}: the layout '{layout.name}' gave unknown splits: {odd}")
    if not marked:
        yield from facts.items()
        return
    tested = {facts[n].group for n in plain if not may_be_used(marked.get(entries[n].path))}
    for name, own in facts.items():
        mark = "test" if own.group in tested else marked.get(entries[name].path)  # and its stems
        yield name, own._replace(split=mark, published=True) if mark else own


def _tail(path: Uri) -> str:
    return "/".join(path.rsplit("/", 2)[-2:])


_above = functools.lru_cache(maxsize=1024)(parent)  # a corpus has many files in each folder


def _recognise(config: CorpusConfig, root: Uri, path: Uri) -> tuple[UnlabelledLayout, Uri] | None:
    """Find the layout that `path` belongs to, and the top folder of that corpus."""
    tail = _tail(path)
    for layout in LAYOUTS.values():
        if config.layout in ("auto", layout.name) and layout.published_path.fullmatch(tail):
            return layout, _above(path.rpartition("/")[0] or "/")
        if config.layout == layout.name and layout.file_name.fullmatch(posixpath.basename(path)):
            return layout, root
    return None


def _check_request(
    config: CorpusConfig, layouts: set[UnlabelledLayout], *, has_split_file: bool
) -> None:
    if config.layout in LAYOUTS and not layouts:
        raise DataError(f"{config.path}: no file is named as in the layout '{config.layout}'")
    subsets = {subset for layout in layouts for subset in layout.subsets}
    if config.subset and config.subset not in subsets:
        hint = suggest(config.subset, subsets) if subsets else "this corpus has no subsets"
        raise ConfigError(f"{config.path}: unknown subset '{config.subset}'; {hint}")
    if layouts or has_split_file:
        return
    if config.metadata:
        raise ConfigError(
            f"{config.metadata}: not a .split file, and {config.path} is not laid out as a "
            "known corpus; set 'layout'"
        )
    if config.split:
        raise ConfigError(f"{config.path}: a split needs a .split file, and this folder has none")
