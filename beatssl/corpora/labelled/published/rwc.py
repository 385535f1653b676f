"""RWC: `RM-P017.BEAT.TXT` or `beats/RWC-P/RWC_P017.csv`, and audio named by piece or by disc.

`RM-P017.wav`, `RWC_P017.wav`, `rwc-p-m02/1.wav` and `rwc_popular_CD2_01` are one track.
"""

import re

from beatssl.corpora.labelled.published.layout import LabelledLayout, bare_name

# From the catalogues of the RWC Music Database (Goto, Hashiguchi, Nishimura and Oka).
_TRACKS_ON_DISC = {
    "P": (16, 16, 16, 16, 16, 10, 10),
    "J": (15, 10, 10, 15),
    "C": (6, 5, 7, 16, 12, 15),
    "R": (15,),
}
_MOVEMENTS = {"C023": "ABCDE", "C024": "ABC", "C025": "ABCD", "C035": "ABC"}

_PIECE = re.compile(r"(?:RM-|RWC_)([PJCRG]\d{3})_?([A-E])?(\.\w+)?")
_CHORDS = re.compile(r"N(\d{3})-M\d\d-T\d\d")
_DISC_AND_TRACK = re.compile(
    r"(?:^|/)RWC[-_](?:MDB-)?([PJCR])[A-Z-]*?(?:-2001)?[-_](?:M|CD)(\d\d?)[/_](\d\d?)(?!\d)[^/]*$"
)


def _track_name(path: str) -> str | None:
    name = bare_name(path).upper()
    if match := _PIECE.fullmatch(name):
        return _name(match[1], match[2])
    if match := _CHORDS.fullmatch(name):
        return _name(f"P{match[1]}", None)
    if match := _DISC_AND_TRACK.search(path.upper()):
        return _on_disc(match[1], int(match[2]), int(match[3]))
    return None


def _name(piece: str, movement: str | None) -> str:
    return f"RM-{piece}_{movement}" if movement else f"RM-{piece}"


def _on_disc(collection: str, disc: int, track: int) -> str | None:
    sizes = _TRACKS_ON_DISC[collection]
    if not (1 <= disc <= len(sizes) and 1 <= track <= sizes[disc - 1]):
        return None
    pieces = (f"{collection}{number:03}" for number in range(1, sum(sizes) + 1))
    names = [_name(piece, part) for piece in pieces for part in _MOVEMENTS.get(piece, [""])]
    return names[sum(sizes[: disc - 1]) + track - 1]


LAYOUT = LabelledLayout("rwc", _track_name, labels=r"\.BEAT\.TXT$|(^|/)beats/(RWC-./)?[^/]+\.csv$")
