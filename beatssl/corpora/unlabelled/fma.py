"""The Free Music Archive: `fma_small/000/000002.mp3` beside `fma_metadata/tracks.csv`."""

import posixpath
import re
from collections.abc import Sequence

from beatssl.common.units import Uri
from beatssl.corpora.splits import split_named
from beatssl.corpora.unlabelled.layout import Facts, Request, UnlabelledLayout
from beatssl.corpora.unlabelled.table import read_columns, read_id
from beatssl.errors import DataError

_SUBSETS = ("small", "medium", "large", "full")  # each contains those before it


def _describe(request: Request, names: Sequence[str]) -> list[Facts]:
    subset = request.subset or "full"
    required = subset != "full" or request.split is not None
    table = request.find(["fma_metadata/tracks.csv", "tracks.csv"], required=required)
    known = _read_tracks(table, subset) if table else {}
    tracks = (int(posixpath.basename(name).split(".")[0]) for name in names)
    return [known.get(t) or Facts(f"fma/track/{t}", in_subset=subset == "full") for t in tracks]


def _read_tracks(table: Uri, wanted: str) -> dict[int, Facts]:
    tracks = {}
    columns = ["track_id", "artist.id", "set.split", "set.subset"]
    for source, (track, artist, split, subset) in read_columns(table, columns, header_rows=3):
        number = read_id(track, source)
        if split and split_named(split) is None:
            raise DataError(f"{source}: {split[:40]!r} is not training, validation or test")
        if subset and subset.lower() not in _SUBSETS:
            raise DataError(f"{source}: {subset[:40]!r} is not one of {', '.join(_SUBSETS)}")
        group = f"fma/artist/{read_id(artist, source)}" if artist else f"fma/track/{number}"
        in_subset = _SUBSETS.index(subset.lower() or "full") <= _SUBSETS.index(wanted)
        tracks[number] = Facts(group, split_named(split), in_subset)
    return tracks


LAYOUT = UnlabelledLayout(
    name="fma",
    published_path=re.compile(r"(\d{3})/\1\d{3}\.\w+"),
    file_name=re.compile(r"\d+\.\w+"),
    subsets=_SUBSETS,
    describe=_describe,
)
