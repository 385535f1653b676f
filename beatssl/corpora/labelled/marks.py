"""Which split and fold each audio file is marked with, however the file is reached.

A `.split` file speaks for the audio in its folder and beneath it. So those in every folder above a
file count, along both its given path and the path that its links lead to. So do those in a folder
of labels that lies beside that path.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from beatssl.common import storage
from beatssl.common.units import Uri
from beatssl.corpora.files import RealPaths, parent
from beatssl.corpora.labelled.split_finding import (
    Folders,
    Scope,
    usable,
    usable_beside,
    with_parents,
)
from beatssl.corpora.splits import Entry, SplitFile
from beatssl.errors import DataError


@dataclass
class Marks:
    """The splits and folds of the audio files that were asked about, by their paths."""

    splits: dict[Uri, str] = field(default_factory=dict)
    folds: dict[Uri, int] = field(default_factory=dict)
    test_audio: set[Uri] = field(default_factory=set)
    """All that the same `.split` files mark as `test`, whether it was asked about or not."""


def read_marks(
    audio: Iterable[Uri],
    root: Uri | None = None,
    listed: Sequence[str] = (),
    *,
    chosen: Uri | None = None,
    folds: bool = False,
) -> Marks:
    """Read every `.split` file that speaks for some of `audio`. Raises `DataError` for a wrong one.

    `listed` names the files under `root`, which then need not be listed again. `chosen` is a file
    that the user named for them, which overrules all others. Folds are read only with `folds`.
    """
    real, audio, folders = RealPaths(), set(audio), Folders(root, listed)
    above = with_parents(real.folders_of(audio))
    homes, beside = folders.with_split_files(above), folders.split_files_beside(above)
    if not (homes or beside or chosen):
        return Marks()
    targets = {path: real(path) for path in audio}
    assigned: dict[bool, dict[Uri, Entry]] = {False: {}, True: {}}
    for home, uris in sorted((homes | beside).items()):  # the outer ones first
        if chosen and real(chosen) in map(real, uris):
            continue  # the files beside it are its alternatives
        if home in homes:
            files = usable(home, uris, folders, folds)
        else:
            files = usable_beside(home, uris, above, {*targets, *targets.values()}, folds)
        for file, scope in files:
            for entry in file.entries(scope.find):
                for path in entry.audio:
                    _assign(assigned[file.has_folds], real(path), entry)
    if chosen:
        home, root = parent(chosen), root or parent(min(targets))
        scope = Scope(root, folders.names_under(root), loose=True)
        if root.startswith(storage.join(home, "")):
            scope = Scope(home, folders.names_under(home), loose=True, fallback=scope)
        own: dict[Uri, Entry] = {}
        for entry in SplitFile.read(chosen).entries(scope.find):
            for path in entry.audio:
                _assign(own, real(path), entry)
        assigned[False] |= own
    splits, numbers = assigned[False], assigned[True]
    return Marks(
        {path: splits[target].value for path, target in targets.items() if target in splits},
        {path: int(numbers[target].value) for path, target in targets.items() if target in numbers},
        {path for path, entry in splits.items() if entry.value == "test"},
    )


def _assign(assigned: dict[Uri, Entry], path: Uri, entry: Entry) -> None:
    """Note a mark. One in an inner folder overrules an outer one, unless that says `test`."""
    first = assigned.get(path, entry)
    homes = {parent(one.source.rpartition(": line ")[0]) for one in (first, entry)}
    if first.value != entry.value and (len(homes) == 1 or first.value == "test"):
        raise DataError(
            f"{entry.source}: '{entry.name}' is in both {first.value} and {entry.value} "
            f"(see {first.source})"
        )
    assigned[path] = entry
