"""Another system's scores for each track, from a table such as a paper's authors publish."""

import re
from collections.abc import Sequence

from beatssl.common.units import Uri
from beatssl.corpora import LabelledTrack
from beatssl.corpora.annotations.fields import Row, read_label_text, read_rows, seconds
from beatssl.corpora.labelled import published
from beatssl.corpora.names import AudioIndex
from beatssl.errors import DataError
from beatssl.evaluation.scoring import Scores

_NAMES = ("track", "name", "file", "filename", "path", "audio", "piece", "clip", "song", "id")
_SCORE = re.compile(r"(downbeats?|beats?)?(f1?|fmeasure|f1?score|[ac]ml[ct])(downbeats?|beats?)?")
_TEMPO = re.compile(r"(?:tempo)?acc(?:uracy)?([12])")
_NO_VALUE = {"", "-", "na", "n/a", "#n/a", "nan", "none", "null"}


def is_score_table(place: Uri) -> bool:
    return place.lower().endswith((".csv", ".tsv", ".txt"))


def read_score_table(uri: Uri, tracks: Sequence[LabelledTrack]) -> list[Scores]:
    """Give each track's scores in a table, which are none if it has no row.

    The header has a column such as `track`, and some such as `beat_f1` or `downbeat_cmlt`.
    """
    rows = iter(read_rows(uri, read_label_text(uri)))
    for header in rows:
        headings = [re.sub(r"[\W_]", "", field).lower() for field in header.fields]
        names = [headings.index(name) for name in _NAMES if name in headings]
        columns = {c: name for c, heading in enumerate(headings) if (name := _score(heading))}
        if names and columns:
            break
    else:
        raise DataError(f"{uri}: expected a header with `track`, and scores such as `beat_f1`")
    if len(set(columns.values())) < len(columns):
        raise DataError(f"{header.source}: two columns hold the same score")
    named = {track.name: [track.audio] for track in tracks}
    if len(named) < len(tracks):
        named = {}
    index = AudioIndex([t.audio for t in tracks], prefixed=True, track_name=published.track_name)
    found: dict[Uri, Scores] = {}
    for row in (row for row in rows if row.fields != header.fields):
        if len(row.fields) > len(header.fields):
            raise DataError(f"{row.source}: more columns than the header; use decimal points")
        name = "".join(row.fields[names[0] : names[0] + 1])
        for audio in named.get(name) or index.find(name, row.source, folders=False):
            if found.setdefault(audio, scores := _scores(row, columns)) != scores:
                raise DataError(f"{row.source}: '{name}' has other scores in an earlier row")
    if not found:
        raise DataError(f"{uri}: has no row for any of the tracks, such as {tracks[0].name}")
    return [found.get(track.audio, {}) for track in tracks]


def _score(heading: str) -> str | None:
    if tempo := _TEMPO.fullmatch(heading):
        return f"accuracy{tempo[1]}"
    if match := _SCORE.fullmatch(heading):
        return "downbeat_" * ("down" in heading) + ("f1" if match[2][0] == "f" else match[2])
    return None


def _scores(row: Row, columns: dict[int, str]) -> Scores:
    scores = {}
    for column, name in columns.items():
        if (field := "".join(row.fields[column : column + 1])).lower() not in _NO_VALUE:
            value, whole = seconds(field.removesuffix("%")), 100 if field.endswith("%") else 1
            if value is None or not 0 <= value <= whole:
                raise DataError(f"{row.source}: {field[:40]!r} is not a score from 0 to 1")
            scores[name] = value / whole
    return scores
