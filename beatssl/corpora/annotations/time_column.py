"""Finding the column of times."""

import itertools
from collections.abc import Sequence

from beatssl.corpora.annotations.fields import Row, seconds
from beatssl.corpora.annotations.headings import NOT_POSITION, Header, is_time_heading
from beatssl.corpora.annotations.positions import LONGEST_BAR, is_bar_and_beat
from beatssl.errors import DataError

_LABELS = {"label", "name", "position"}


def find_time_column(header: Header, rows: list[Row]) -> int:
    """Find the column of times.

    A header decides, unless the column that it names holds whole numbers, which may only count the
    rows. Otherwise it is the first that is not blank, unless that counts rows or bars.
    """
    width = max(len(row.fields) for row in rows)
    columns = [cells(rows, column) for column in range(width)]
    headings = [*header[:width], *[set()] * (width - len(header))]
    named = [c for c in range(width) if is_time_heading(headings[c])]
    if timed := [c for c in named if _has_fractions(columns[c])]:
        if any(columns[c] != columns[timed[0]] and all(columns[c]) for c in timed):
            raise DataError(
                f"{rows[0].source}: the header has {len(timed)} columns of times; keep one of them"
            )
        return max(timed, key=lambda column: sum(map(bool, columns[column])))
    begins_with_labels = any(map(is_time_heading, header[1:])) and header[0] & _LABELS
    if begins_with_labels and not any(any(columns[c]) for c in named):
        raise DataError(f"{rows[0].source}: the column of times is empty")
    first = next(c for c in range(width) if any(columns[c]))
    is_whole = all(cell.isdecimal() for cell in columns[first])
    is_count = counts_rows(columns[first])
    others = [c for c in range(first + 1, width) if not headings[c] & NOT_POSITION]
    if len(rows) > 2 and is_bar_and_beat(columns[first]):
        return next((c for c in others if _ascends(columns[c])), first)
    if named and all(seconds(cell) is None for cell in columns[first]):
        return named[0]
    if not (is_whole or is_count):
        return first
    is_index = first == 0 and len(header) > 1 and not header[0] and any(header)
    if is_index or (is_count and (is_whole or not _has_regions(columns[first:]))):
        for column in [c for c in named if c != first] + others:
            if _ascends(columns[column]) and (is_index or not is_bar_and_beat(columns[column])):
                return column
    if is_index:
        return next(iter(named + others), 1)
    return named[0] if named and is_whole else first


def cells(rows: list[Row], column: int) -> list[str]:
    return ["".join(row.fields[column : column + 1]) for row in rows]


def counts_rows(column: Sequence[str]) -> bool:
    """Tell whether these are whole numbers that go up by one."""
    numbers = [seconds(cell) for cell in column]
    start = numbers[0]
    if start is None or not start.is_integer() or len(numbers) < 2:
        return False
    return all(number == start + row for row, number in enumerate(numbers))


def _has_fractions(column: Sequence[str]) -> bool:
    return any(number is not None and number % 1 for number in map(seconds, column))


def _has_regions(columns: list[list[str]]) -> bool:
    """Tell whether the second column could be where labels end, at a beat on every second."""
    if len(columns) < 2:
        return False
    spans = zip(map(seconds, columns[0]), map(seconds, columns[1]), strict=True)
    return all(a is not None and b is not None and a <= b <= a + 1 for a, b in spans)


def _ascends(column: Sequence[str]) -> bool:
    """Tell whether a column is meant as times. A few may be damaged: they are reported later."""
    numbers = [number for number in map(seconds, column) if number is not None]
    if len(numbers) < 2 or counts_rows(column):
        return False
    if all(number.is_integer() for number in numbers) and max(numbers) <= LONGEST_BAR:
        return False
    rises = sum(after > before for before, after in itertools.pairwise(numbers))
    return rises * 3 >= (len(numbers) - 1) * 2
