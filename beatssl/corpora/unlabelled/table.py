"""Reading columns from a corpus's metadata table."""

import csv
import io
import itertools
from collections.abc import Iterator, Sequence

from beatssl.common.text import read_text
from beatssl.common.units import Uri
from beatssl.errors import DataError

_HEADER_WITHIN_ROWS = 20
_LONGEST_FIELD = 2**24  # FMA's artist biographies are whole web pages


def read_columns(
    uri: Uri, names: Sequence[str], *, header_rows: int = 1
) -> Iterator[tuple[str, list[str]]]:
    """Yield each row's fields under `names`, after `file: line N` to begin an error with.

    The name of a column under several header rows joins its cells with dots: `artist.id`.
    The delimiter is whichever of comma, tab and semicolon reveals all the names.
    """
    text = read_text(uri)
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_FIELD))
    for delimiter in ",\t;":
        rows = _rows(uri, text, delimiter)
        columns = _find_header(rows, names, header_rows)
        if columns is not None:
            break
    else:
        raise DataError(f"{uri}: expected a header with the columns {', '.join(names)}")
    for number, row in rows:
        source = f"{uri}: line {number}"
        if len(row) <= max(columns):
            raise DataError(f"{source}: too few columns; is the file cut short?")
        yield source, [row[column].strip() for column in columns]


def read_id(field: str, source: str, prefix: str = "") -> int:
    """Read the number in `214`, `214.0` or, with the prefix `track_`, `track_0000214`."""
    digits = field.lower().removeprefix(prefix).removesuffix(".0")
    if not digits.isdecimal():
        raise DataError(f"{source}: {field[:40]!r} is not an ID")
    return int(digits)


def _rows(uri: Uri, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            if any(field.strip() for field in row) and not row[0].startswith(("#", "```")):
                yield reader.line_num, row
    except csv.Error as error:
        raise DataError(f"{uri}: line {reader.line_num}: {error}") from error


def _find_header(
    rows: Iterator[tuple[int, list[str]]], names: Sequence[str], height: int
) -> list[int] | None:
    seen = []
    for _, row in itertools.islice(rows, _HEADER_WITHIN_ROWS):
        seen.append([cell.strip().lower().replace(" ", "_") for cell in row])
        stacks = itertools.zip_longest(*seen[-height:], fillvalue="")
        header = [".".join(filter(None, stack)) for stack in stacks]
        if all(name in header for name in names):
            return [header.index(name) for name in names]
    return None
