"""MagnaTagATune: `f/artist-album-01-title-30-59.mp3` with `clip_info_final.csv`."""

import posixpath
import re
from collections.abc import Sequence

from beatssl.corpora.files import without_extension
from beatssl.corpora.unlabelled.layout import Facts, Request, UnlabelledLayout
from beatssl.corpora.unlabelled.table import read_columns

_CLIP = r"[^/]+-\d+-[^/]*-\d+-\d+\.\w+"
# The corpus has no split of its own; by convention its 16 folders are divided 12:1:3.
_SPLITS = {**dict.fromkeys("0123456789ab", "train"), "c": "val", **dict.fromkeys("def", "test")}


def _describe(request: Request, names: Sequence[str]) -> list[Facts]:
    table = request.find(["clip_info_final.csv"], required=False)
    rows = read_columns(table, ["mp3_path", "artist"]) if table else ()
    known = {_clip(path): (path, artist) for _, (path, artist) in rows}
    facts = []
    for name in names:
        path, artist = known.get(_clip(name), (name, ""))
        # Other letters depend on the table's code page; the file name has an ASCII spelling.
        group = (artist.isascii() and _slug(artist)) or _slug(_clip(name).split("-")[0])
        split = _SPLITS.get(posixpath.dirname(path))
        facts.append(Facts(f"magnatagatune/artist/{group}", split, published=False))
    return facts


def _clip(path: str) -> str:
    return without_extension(posixpath.basename(path))


def _slug(artist: str) -> str:
    return re.sub("[^a-z0-9]", "", artist.lower())


LAYOUT = UnlabelledLayout(
    name="magnatagatune",
    published_path=re.compile(f"[0-9a-f]/{_CLIP}"),
    file_name=re.compile(_CLIP),
    subsets=(),
    describe=_describe,
)
