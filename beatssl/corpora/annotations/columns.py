"""Text with one beat a line: `.beats`, CSV, and the exports of Sonic Visualiser and Audacity."""

import itertools
import math
import re

from beatssl.common.units import Uri
from beatssl.corpora.annotations.annotation import Mark
from beatssl.corpora.annotations.bars import counted, from_words, with_added_beats
from beatssl.corpora.annotations.fields import Row, read_rows, seconds
from beatssl.corpora.annotations.headings import (
    BAR,
    NOT_POSITION,
    POSITION,
    Header,
    is_header,
    read_preamble,
    uncommented,
    words,
)
from beatssl.corpora.annotations.positions import read_positions
from beatssl.corpora.annotations.time_column import cells, counts_rows, find_time_column
from beatssl.errors import DataError

_FLAGS = {"downbeat", "downbeats", "down", "db", "first"}
_TRUE, _FALSE = {"true", "yes", "y", "x", "1", "1.0"}, {"false", "no", "n", "", "0", "0.0"}


def parse(uri: Uri, text: str) -> list[Mark]:
    if re.fullmatch(r"\s*\[[-+\d\s.,e]*\]\s*", text):  # a list, as Python prints it
        text = re.sub(r"[][,]", " ", text)
    rows = read_rows(uri, uncommented(text))
    preamble, header = read_preamble(rows)
    rows = rows[len(preamble) :]
    if not rows:
        if preamble and not is_header(header):
            raise DataError(f"{preamble[0].source}: expected beat times, found only text")
        return []

    if _are_all_times(rows, header):
        return [_mark(Row(row.source, [field]), 0, {0}) for row in rows for field in row.fields]
    time_column = find_time_column(header, rows)
    fits = len(header) == len(rows[0].fields) or (
        len(header) > len(rows[0].fields) and preamble[-1].is_delimited
    )
    skipped = {c for c, heading in enumerate(header) if fits and _is_other_column(c, heading)}
    for column in range(time_column):
        if _is_row_number(cells(rows, column), set().union(*header[column : column + 1])):
            skipped.add(column)
    marks = [_mark(row, time_column, skipped | {time_column}) for row in rows]
    _refuse_numbered_title(rows, marks)
    if time_column == 0 or (time_column == 1 and not header):
        _refuse_divided_times(rows)
    if _has_end_times(marks):
        marks = with_added_beats([mark._replace(labels=mark.labels[1:]) for mark in marks], "")
    marks = from_words(marks)
    if (downbeats := _flagged(header if fits else [], rows)) is not None:
        return counted(marks, downbeats)
    if fits and (downbeats := _bar_starts(header, rows)) and read_positions(marks) is None:
        return counted(marks, downbeats)
    return marks


def _are_all_times(rows: list[Row], header: Header) -> bool:
    """Tell whether the times run along the lines. Raises `DataError` for a line that may."""
    first = [seconds(field) for field in rows[0].fields]
    if len(header) > 1 or len(first) < 2 or (len(rows) > 1 and len(first) < 4):
        return False
    if len(rows) == 1 and sum(time is not None for time in first) > 8:
        return True  # one that is damaged is then reported
    times = [seconds(field) for row in rows for field in row.fields]
    if not all(a is not None and b is not None and a < b for a, b in itertools.pairwise(times)):
        return False
    if len(first) < 4 and not rows[0].fields[-1].isdecimal() and first[1:] != [1]:
        raise DataError(
            f"{rows[0].source}: could be {len(first)} beats, or one with its label; "
            "put each beat on its own line"
        )
    return len(first) > 3


def _flagged(header: Header, rows: list[Row]) -> list[int] | None:
    """Find the downbeats in a column of truth values, such as `is_first_in_measure`."""
    for column in range(max(len(row.fields) for row in rows)):
        flags = [cell.lower() for cell in cells(rows, column)]
        heading = set().union(*header[column : column + 1])
        if heading & _FLAGS or (heading & BAR and heading & {"is", "new", "start"}):
            if {*flags} <= _TRUE | _FALSE:
                return [row for row, flag in enumerate(flags) if flag in _TRUE]
        elif not heading and {*flags} == {"true", "false"}:
            raise DataError(
                f"{rows[0].source}: if True marks a downbeat, head its column `is_downbeat`"
            )
    return None


def _bar_starts(header: Header, rows: list[Row]) -> list[int]:
    """Find where the number of the bar goes up by one."""
    for column in (c for c, heading in enumerate(header) if heading & BAR):
        bars = [(i, int(cell)) for i, cell in enumerate(cells(rows, column)) if cell.isdecimal()]
        steps = [(row, after - before) for (_, before), (row, after) in itertools.pairwise(bars)]
        if {step for _, step in steps} == {0, 1}:
            return [row for row, step in steps if step]
        if {step for _, step in steps} == {1} and len(bars) < len(rows):
            return [row for row, _ in bars]
    return []


def _is_other_column(column: int, heading: set[str]) -> bool:
    """Tell whether a column's heading rules out positions. A data frame's index has no heading."""
    return (column == 0 and not heading) or bool(heading & NOT_POSITION and not heading & POSITION)


def _is_row_number(column: list[str], heading: set[str]) -> bool:
    """Tell whether a column only numbers the rows.

    A count from 1 under a heading such as `beat` may be the positions of a single bar.
    """
    return counts_rows(column) and not (heading & POSITION and seconds(column[0]) == 1)


def _mark(row: Row, time_column: int, skipped: set[int]) -> Mark:
    field = "".join(row.fields[time_column : time_column + 1])
    time = seconds(field)
    if time is None:
        raise DataError(f"{row.source}: {field[:40]!r} is not a time in seconds")
    return Mark(row.source, time, [f for c, f in enumerate(row.fields) if c not in skipped])


def _refuse_numbered_title(rows: list[Row], marks: list[Mark]) -> None:
    """Raise an error for a first line that begins with a number and may be a title.

    `01 Intro` above the times could be a title, or a labelled beat at one second.
    """
    texts = [any(words(label) for label in mark.labels) for mark in marks]
    if len(rows) > 1 and rows[0].fields[0].isdecimal() and texts[0] and not any(texts[1:]):
        raise DataError(f"{rows[0].source}: could be a title or a beat; put # before a title")


def _refuse_divided_times(rows: list[Row]) -> None:
    """Raise an error where a comma is both the decimal mark and the delimiter.

    `0,643,4` uses the comma for two things, and would pass for a beat at zero seconds.
    """
    if all(len(row.fields) > 2 and "".join(row.fields[:2]).isdecimal() for row in rows):
        for row in rows:
            if len(row.fields[1]) > 1:
                raise DataError(
                    f"{row.source}: '{','.join(row.fields[:2])}' could be one time or two "
                    "columns; use a decimal point"
                )


def _has_end_times(marks: list[Mark]) -> bool:
    """Tell whether the field after each time is where its label ends, as Audacity writes it."""
    fields = [mark.labels[0] if mark.labels else "" for mark in marks]
    if all(field.isdecimal() for field in fields):
        return False
    limits = [*(mark.time for mark in marks[1:]), math.inf]
    ends = [seconds(field) for field in fields]
    return all(
        end is not None and mark.time <= end <= limit + 0.01
        for mark, end, limit in zip(marks, ends, limits, strict=True)
    )
