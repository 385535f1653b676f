"""Text with one beat a line: `.beats`, CSV, and the exports of Sonic Visualiser and Audacity."""

import itertools
import math
import re

from beatssl.common.units import Uri
from beatssl.corpora.annotations.annotation import Mark
from beatssl.corpora.annotations.fields import Row, read_rows, seconds
from beatssl.errors import DataError

_TIME = {"time", "times", "timestamp", "onset", "start", "s", "sec", "secs", "second", "seconds"}
_OTHER_UNIT = {"ms", "msec", "millisecond", "milliseconds", "sample", "samples", "frame", "frames"}
_POSITION = {"position", "pos", "beat", "beats", "count", "label", "value"}
_NOT_POSITION = {"bar", "measure", "confidence", "strength", "duration", "end", "index", "bpm"}
_DAMAGED_TIME = re.compile(
    r"\W*(\d+[.,:]\d\S*|nan|inf|n/?a|null|(div/0|value|ref|num|name)[!?])", re.IGNORECASE
)


def parse(uri: Uri, text: str) -> list[Mark]:
    rows = read_rows(uri, text)
    preamble, header = _read_preamble(rows)
    rows = rows[len(preamble) :]
    if not rows:
        if preamble and not _is_header(header):
            raise DataError(f"{preamble[0].source}: expected beat times, found only text")
        return []

    time_column = _time_column(header, rows)
    skipped = {
        column
        for column, words in enumerate(header)
        if len(header) == len(rows[0].fields) and _is_other_column(column, words)
    }
    marks = [_mark(row, time_column, skipped | {time_column}) for row in rows]
    _refuse_numbered_title(rows, marks)
    if time_column == 0:
        _refuse_divided_times(rows)
    if _has_end_times(marks):
        return [mark._replace(labels=mark.labels[1:]) for mark in marks]
    return marks


def _read_preamble(rows: list[Row]) -> tuple[list[Row], list[set[str]]]:
    """The rows above the first beat, and the words in each cell of the header among them."""
    preamble = list(itertools.takewhile(_is_heading, rows))
    header: list[set[str]] = []
    for count, row in enumerate(preamble):
        cells = [_words(field) for field in row.fields]
        if _is_header(header) and any(re.search(r"\d", field) for field in row.fields):
            return preamble[:count], header  # a damaged beat, which is reported as one
        if not _is_header(header) or (_is_header(cells) and len(cells) >= len(header)):
            header = cells
    return preamble, header


def _is_header(cells: list[set[str]]) -> bool:
    known = _TIME | _OTHER_UNIT | _POSITION | _NOT_POSITION
    return any(cells) and all(words & known for words in cells if words)


def _words(field: str) -> set[str]:
    return {word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+", field)}


def _is_other_column(column: int, words: set[str]) -> bool:
    """Whether a column's heading rules out positions. A data frame's index has no heading."""
    return (column == 0 and not words) or bool(words & _NOT_POSITION and not words & _POSITION)


def _is_heading(row: Row) -> bool:
    """A title or a header, as opposed to a first beat, even a mistyped one."""
    first = next((field for field in row.fields if field), "")
    is_date = re.fullmatch(r"\d+([./-])\d+\1\d{2,4}", first)
    return bool(is_date) or (seconds(first) is None and not _DAMAGED_TIME.fullmatch(first))


def _time_column(header: list[set[str]], rows: list[Row]) -> int:
    """The first column, unless that is blank, or holds whole numbers and a header names another."""
    width = len(rows[0].fields)
    first = next(c for c in range(width) if any(any(row.fields[c : c + 1]) for row in rows))
    if not all("".join(row.fields[first : first + 1]).isdecimal() for row in rows):
        return first
    named = (c for c, words in enumerate(header[:width]) if words & _TIME)
    return next((c for c in named if not header[c] & _OTHER_UNIT), first)


def _mark(row: Row, time_column: int, skipped: set[int]) -> Mark:
    field = "".join(row.fields[time_column : time_column + 1])
    time = seconds(field)
    if time is None:
        raise DataError(f"{row.source}: {field[:40]!r} is not a time in seconds")
    return Mark(row.source, time, [f for c, f in enumerate(row.fields) if c not in skipped])


def _refuse_numbered_title(rows: list[Row], marks: list[Mark]) -> None:
    """`01 Intro` above the times could be a title, or a labelled beat at one second."""
    texts = [any(_words(label) for label in mark.labels) for mark in marks]
    if len(rows) > 1 and rows[0].fields[0].isdecimal() and texts[0] and not any(texts[1:]):
        raise DataError(f"{rows[0].source}: could be a title or a beat; put # before a title")


def _refuse_divided_times(rows: list[Row]) -> None:
    """`0,643,4` uses the comma for two things, and would pass for a beat at zero seconds."""
    if all(len(row.fields) > 2 and "".join(row.fields[:2]).isdecimal() for row in rows):
        for row in rows:
            if len(row.fields[1]) > 1:
                raise DataError(
                    f"{row.source}: '{','.join(row.fields[:2])}' could be one time or two "
                    "columns; use a decimal point"
                )


def _has_end_times(marks: list[Mark]) -> bool:
    """Whether the field after each time is where its label ends, as Audacity writes it."""
    fields = [mark.labels[0] if mark.labels else "" for mark in marks]
    if all(field.isdecimal() for field in fields):
        return False
    limits = [*(mark.time for mark in marks[1:]), math.inf]
    ends = [seconds(field) for field in fields]
    return all(
        end is not None and mark.time <= end <= limit + 0.01
        for mark, end, limit in zip(marks, ends, limits, strict=True)
    )
