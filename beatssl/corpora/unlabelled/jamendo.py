"""MTG-Jamendo: `14/214.mp3` or `14/214.low.mp3`, with the `data` folder of its repository."""

import posixpath
import re
from collections.abc import Sequence

from beatssl.common import storage
from beatssl.common.units import Uri
from beatssl.corpora.files import parent
from beatssl.corpora.unlabelled.layout import Facts, Request, UnlabelledLayout
from beatssl.corpora.unlabelled.table import read_columns, read_id
from beatssl.errors import ConfigError

_FOLDERS = ("", "data/", "mtg-jamendo-dataset/data/")
_WHOLE = ("raw", "raw_30s", "raw_30s_cleantags", "raw_30s_cleantags_50artists", "autotagging")
_TAGGED = ("genre", "instrument", "moodtheme", "top50tags")
_PARTS = {"train": "train", "val": "validation", "test": "test"}


def _describe(request: Request, names: Sequence[str]) -> list[Facts]:
    subset, split = request.subset, request.split
    tagged = [f"autotagging_{name}" for name in _TAGGED]
    if subset:
        stems = [f"autotagging_{subset}" if subset in _TAGGED else subset]
    else:
        stems = [*_WHOLE, *tagged]
    files = [f"{folder}{stem}.tsv" for stem in stems for folder in _FOLDERS]
    table = request.find(files, required=bool(subset or split))
    if table and subset and posixpath.basename(table) != f"{stems[0]}.tsv":
        raise ConfigError(f"{table}: the subset '{subset}' is listed in {stems[0]}.tsv instead")
    artists = _read_artists(table) if table else {}
    splits = _read_splits(table, required=bool(split)) if table else {}
    facts = []
    for name in names:
        track = int(posixpath.basename(name).split(".")[0])
        group = f"artist/{artists[track]}" if track in artists else f"track/{track}"
        facts.append(Facts(f"jamendo/{group}", splits.get(track), not subset or track in artists))
    return facts


def _read_artists(table: Uri) -> dict[int, int]:
    return {
        read_id(track, source, "track_"): read_id(artist, source, "artist_")
        for source, (track, artist) in read_columns(table, ["track_id", "artist_id"])
    }


def _read_splits(table: Uri, *, required: bool) -> dict[int, str]:
    """Read the first of the published partitions, which is the one that results are reported on."""
    own = posixpath.basename(table).removesuffix(".tsv")
    folder = storage.join(parent(table), "splits", "split-0")
    for stem in (own, "autotagging"):
        files = {s: storage.join(folder, f"{stem}-{part}.tsv") for s, part in _PARTS.items()}
        if all(storage.is_file(file) for file in files.values()):
            return {track: split for split, file in files.items() for track in _read_artists(file)}
    if required:
        raise ConfigError(f"{folder}: a split needs autotagging-{{train,validation,test}}.tsv here")
    return {}


LAYOUT = UnlabelledLayout(
    name="jamendo",
    published_path=re.compile(r"(\d\d)/[1-9]\d*\1(\.low)?\.\w+"),
    file_name=re.compile(r"\d+(\.low)?\.\w+"),
    subsets=(*_TAGGED, *(f"autotagging_{name}" for name in _TAGGED), *_WHOLE),
    describe=_describe,
)
