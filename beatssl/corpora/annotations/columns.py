"""Text with one beat a line: `.beats`, CSV, and the exports of Sonic Visualiser and Audacity."""

import itertools
import math
import re

from beatssl.corpora.annotations.annotation import Mark
from beatssl.corpora.annotations.fields import Row, read_rows, seconds
from beatssl.errors import DataError
from beatssl.units import Uri

_TIME = {"time", "times", "timestamp", "onset", "start", "s", "sec", "secs", "second", "seconds"}
_OTHER_UNIT = {"ms", "msec", "millisecond", "milliseconds", "sample", "samples", "frame", "frames"}
_POSITION = {"position", "pos", "beat", "beats", "count", "label", "value"}
_NOT_POSITION = {"bar", "measure", "confidence", "strength", "duration", "end", "index", "bpm"}
_DAMAGED_TIME = re.compile(r"\W*(\d+[.,:]\d\S*|nan|inf)", re.IGNORECASE)


def parse(uri: Uri, text: str) -> list[Mark]:
    rows = read_rows(uri, text)
    preamble = list(itertools.takewhile(_is_heading, rows))
    rows = rows[len(preamble) :]
    header = [_words(field) for field in preamble[-1].fields] if preamble else []
    if not rows:
        if preamble and not (header and all(words & (_TIME | _POSITION) for words in header)):
            raise DataError(f"{preamble[0].source}: expected beat times, found only text")
        return []

    time_column = _time_column(header, rows)
    skipped = {
        column
        for column, words in enumerate(header)
        if len(header) == len(rows[0].fields) and words & _NOT_POSITION and not words & _POSITION
    }
    marks = [_mark(row, time_column, skipped | {time_column}) for row in rows]
    _refuse_numbered_title(rows, marks)
    if _has_end_times(marks):
        return [mark._replace(labels=mark.labels[1:]) for mark in marks]
    return marks


def _words(field: str) -> set[str]:
    return {word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+", field)}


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
        raise DataError(f"{row.source}: '{field[:40]}' is not a time in seconds")
    return Mark(row.source, time, [f for c, f in enumerate(row.fields) if c not in skipped])


def _refuse_numbered_title(rows: list[Row], marks: list[Mark]) -> None:
    """`01 Intro` above the times could be a title, or a labelled beat at one second."""
    texts = [any(_words(label) for label in mark.labels) for mark in marks]
    if len(rows) > 1 and rows[0].fields[0].isdecimal() and texts[0] and not any(texts[1:]):
        raise DataError(f"{rows[0].source}: could be a title or a beat; put # before a title")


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
