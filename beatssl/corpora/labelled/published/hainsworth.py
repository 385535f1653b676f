"""Hainsworth: `wavs/001.wav`, and one `data.txt` with a line for each track.

Its fields are parted by `<sep>`. The first is the audio's name, and the last three are the tempo,
the beats as sample numbers, and which of those beats, counted from 1, are downbeats.
"""

import posixpath
import re
from collections.abc import Sequence

from beatssl.common import storage
from beatssl.common.units import Uri
from beatssl.corpora.annotations import bpm
from beatssl.corpora.annotations.annotation import Mark
from beatssl.corpora.annotations.bars import counted
from beatssl.corpora.annotations.fields import read_label_text
from beatssl.corpora.annotations.reading import checked_annotation
from beatssl.corpora.files import is_audio, without_extension
from beatssl.corpora.labelled.labels import Labels
from beatssl.corpora.labelled.pairing import Pair, best_audio
from beatssl.corpora.labelled.published.layout import LabelledLayout, bare_name
from beatssl.corpora.names import AudioIndex
from beatssl.errors import DataError

_SAMPLE_RATE = 44100
_SEPARATOR = "<sep>"
_TEMPO, _BEATS, _DOWNBEATS = 9, 10, 11


def pair(root: Uri, names: Sequence[str]) -> list[Pair]:
    """Pair the tracks of any `data.txt` in this format, with the audio under its folder."""
    pairs = []
    for table in (name for name in names if posixpath.basename(name) == "data.txt"):
        uri, folder = storage.join(root, table), table.removesuffix("data.txt")
        with storage.reading(uri), storage.open_file(uri) as file:
            if _SEPARATOR.encode() not in file.read(2**16).replace(b"\0", b""):
                continue
        audio = AudioIndex(
            (n for n in names if is_audio(n) and n.startswith(folder)), prefixed=True
        )
        started = False
        for number, line in enumerate(read_label_text(uri).split("\n"), 1):
            fields = [field.strip() for field in line.split(_SEPARATOR)]
            started = started or (len(fields) > 1 and is_audio(fields[0]))
            if started and line.strip() and not fields[0].startswith(("#", "```")):
                stem = without_extension(fields[0])
                best = best_audio(audio.find(stem, f"{uri}: line {number}", folders=False))
                track = Pair(f"hainsworth_{stem}", (table,), best)
                try:
                    pairs.append(track._replace(line_labels=_read(uri, number, fields)))
                except DataError as error:
                    pairs.append(track._replace(fault=str(error)))
    return pairs


def _read(uri: Uri, line: int, fields: list[str]) -> Labels:
    source = f"{uri}: line {line}"
    if len(fields) <= _DOWNBEATS:
        raise DataError(f"{source}: expected {_DOWNBEATS + 1} fields parted by {_SEPARATOR}")
    try:
        samples = [float(n) for n in fields[_BEATS].rstrip(",").split(",") if fields[_BEATS]]
        downbeats = [int(n) - 1 for n in fields[_DOWNBEATS].split(",") if n.strip()]
    except ValueError as error:
        raise DataError(f"{source}: beats and downbeats must be numbers ({error})") from error
    marks = counted([Mark(source, sample / _SAMPLE_RATE, []) for sample in samples], downbeats)
    tempo = bpm.from_fields(source, [fields[_TEMPO]])
    return Labels(uri, checked_annotation(marks), tempo, bool(marks) or not tempo, line)


def _track_name(path: str) -> str | None:
    match = re.fullmatch(r"hains(?:worth)?_?(\d{3})", bare_name(path))
    return f"hainsworth_{match[1]}" if match else None


LAYOUT = LabelledLayout("hainsworth", _track_name, labels=r"\.(beats|bpm)$")
