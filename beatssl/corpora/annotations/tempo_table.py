"""A table with a row for each track, and columns for its name and its tempo."""

import csv
import posixpath
import re
import unicodedata
from typing import NamedTuple

from beatssl.common.units import Bpm, Uri
from beatssl.corpora.annotations import bpm
from beatssl.corpora.annotations.fields import read_label_text
from beatssl.errors import DataError, StorageError

_HEADER_WITHIN_LINES = 20
_DELIMITERS = "\t;,| "
_TEMPO = re.compile(r"(bpm|tempo)+")
_NAMES = (
    re.compile(r"(audio)?(file(name|path)?|path)|audio|stem"),
    re.compile(r"(track|song|clip)?(name|id)"),
    re.compile(r"track|song|clip|title"),
)
"""Headings of the column of names, best first."""
_NO_VALUE = {"", "-", "?", "na", "n/a", "#n/a", "nan", "none", "null"}
_DAMAGED = re.compile(r"\D*\d{2,3}([.,]\d+)?\D*|-?inf|#.+[!?]")

Lines = list[tuple[str, str]]


class TempoRow(NamedTuple):
    source: str
    name: str
    tempo: Bpm | None


def read_tempo_table(uri: Uri) -> list[TempoRow]:
    """Read the rows of a tempo table; none if the file is something else.

    Without a header, a column of numbers could be anything, so the file's name must then
    contain `tempo` or `bpm`.
    """
    is_declared = bool(re.search("tempo|bpm", posixpath.basename(uri), re.IGNORECASE))
    try:
        text = read_label_text(uri)
    except StorageError:
        raise
    except DataError:
        if is_declared:
            raise
        return []
    lines = [
        (f"{uri}: line {number}", line)
        for number, line in enumerate(text.replace("\xa0", " ").split("\n"), 1)
        if line.strip(',;|"\t -:') and not re.match(r'\s*"?(#(\s|$)|sep=|```)', line)
    ]
    return _under_header(lines) or (_without_header(lines) if is_declared else [])


def _under_header(lines: Lines) -> list[TempoRow]:
    for index, (source, line) in enumerate(lines[:_HEADER_WITHIN_LINES]):
        for delimiter in _DELIMITERS:
            header = [re.sub(r"[\W_]", "", c).lower() for c in _cells(source, line, delimiter)]
            tempi = [c for c, heading in enumerate(header) if _TEMPO.fullmatch(heading)]
            names = [c for name in _NAMES for c, cell in enumerate(header) if name.fullmatch(cell)]
            if tempi and names and (delimiter != " " or len(header) == 2):
                columns = (names[0], tempi[0], len(header))
                body = (row for row in _records(lines[index + 1 :], delimiter) if row[1] != line)
                return [_row(*row, delimiter, *columns) for row in body]
    return []


def _records(lines: Lines, delimiter: str) -> Lines:
    """Joins the lines of a quoted cell that has line breaks in it."""
    records: Lines = []
    unclosed = re.compile(rf'(^|[{delimiter}])"([^"]|"")*$')
    for source, line in lines:
        if records and records[-1][1].count('"') % 2 and unclosed.search(records[-1][1]):
            records[-1] = (records[-1][0], f"{records[-1][1]} {line}")
        else:
            records.append((source, line))
    return records


def _row(source: str, line: str, delimiter: str, name: int, tempo: int, width: int) -> TempoRow:
    cells = _cells(source, line, delimiter)
    if delimiter == " " and len(cells) > 2:
        cells = [" ".join(cells[:-1]), cells[-1]] if tempo else [cells[0], " ".join(cells[1:])]
    if any(cells[width:]):
        raise DataError(f"{source}: more columns than the header; quote values that hold a comma")
    if len(cells) <= max(name, tempo):
        raise DataError(f"{source}: too few columns; expected a name and a tempo")
    return TempoRow(source, cells[name], _tempo(source, [cells[tempo]]))


def _without_header(lines: Lines) -> list[TempoRow]:
    rows: list[TempoRow] = []
    for source, line in lines:
        delimiter = next((d for d in "\t;|" if d in line.strip()), None)
        if delimiter is None:
            delimiter = " " if re.fullmatch(r"[^,]*[^,\s] +[\d.,]+\s*", line) else ","
        name, *values = _cells(source, line.strip().strip("|"), delimiter)
        if delimiter == " ":
            name, values = " ".join([name, *values[:-1]]), values[-1:]
        values = [unicodedata.normalize("NFKC", value) for value in values if value] or values[:1]
        if not rows and not any(bpm.is_number(v) or _DAMAGED.fullmatch(v) for v in values):
            continue  # a title or a header
        if not values:
            raise DataError(f"{source}: too few columns; expected a name and a tempo")
        rows.append(TempoRow(source, name, _tempo(source, values)))
    return rows


def _tempo(source: str, fields: list[str]) -> Bpm | None:
    fields = [unicodedata.normalize("NFKC", field) for field in fields]
    return None if "".join(fields).lower() in _NO_VALUE else bpm.from_fields(source, fields)


def _cells(source: str, line: str, delimiter: str) -> list[str]:
    line = line.strip() if delimiter == " " else line
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise DataError(f"{source}: {error}") from error
    return [cell.strip() for cell in cells]
