"""Cutting the lines of an annotation into fields, and fields into numbers."""

import csv
import itertools
import re
import unicodedata
from typing import NamedTuple

from beatssl.common.invisible import without_zero_width
from beatssl.common.text import read_text
from beatssl.common.units import Seconds, Uri
from beatssl.errors import DataError

_MOST_MB = 64
_MOST_LINES = 1_000_000
_MOST_DELIMITERS = 5_000_000
# Spreadsheet errors such as #N/A and #DIV/0! are values, not comments.
_COMMENT = re.compile(r'(^"?|[\s,;])(#(?!N/A|[A-Z/0]+[!?])|//|%|```).*')
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
_CLOCK = re.compile(r"(?:(\d+):)?(\d+):([0-5]\d[.,]\d+)")
_COMMA_PAIR = re.compile(r"[-+]?(\d+),(\d+)")
_DECIMAL_COMMA = re.compile(r"[-+]?[\d:]+,\d+(e[-+]?\d+)?(,?\s|$)", re.IGNORECASE)


class Row(NamedTuple):
    source: str
    fields: list[str]
    is_delimited: bool = False
    """Whether something other than spaces parts the fields."""


def read_label_text(uri: Uri) -> str:
    """Read a label file. One of over 64 MB is refused; a day of beats takes a tenth of that."""
    return read_text(uri, most_mb=_MOST_MB)


def content_lines(uri: Uri, text: str) -> dict[str, str]:
    """Give the lines that are neither blank nor comments, by `file: line N`."""
    if text.count("\n") > _MOST_LINES or sum(map(text.count, ",;\t ")) > _MOST_DELIMITERS:
        raise DataError(f"{uri}: has over {_MOST_LINES:,} lines or {_MOST_DELIMITERS:,} fields")
    lines = {}
    for number, raw in enumerate(unicodedata.normalize("NFKC", text).split("\n"), 1):
        line = _COMMENT.sub("", without_zero_width(raw).replace("\u2212", "-")).rstrip()
        # Audacity puts a label's frequency range on a line that begins with a backslash.
        if line.strip(',;|"\t ') and not line.startswith(("\\", "sep=", '"sep=')):
            lines[f"{uri}: line {number}"] = line
    return lines


def read_rows(uri: Uri, text: str) -> list[Row]:
    """Give the fields of each line with content, without empty ones at the end."""
    lines = content_lines(uri, text)
    decimal_comma = _has_decimal_commas({s: line.strip() for s, line in lines.items()})
    return [_row(source, line, decimal_comma) for source, line in lines.items()]


def seconds(field: str) -> Seconds | None:
    """Read a time such as `61.5`, `61,5`, `61.5 s` or `1:01.5`; give None for anything else."""
    field = field.removesuffix("s").rstrip()
    if _NUMBER.fullmatch(field):
        return float(field.replace(",", "."))
    if clock := _CLOCK.fullmatch(field):
        minutes = 60 * int(clock[1] or 0) + int(clock[2])
        return round(60 * minutes + float(clock[3].replace(",", ".")), 9)
    return None


def _has_decimal_commas(lines: dict[str, str]) -> bool:
    """Tell whether a comma between digits, with no other delimiter about, is a decimal mark."""
    numeric = {source: line for source, line in lines.items() if re.match(r"[-+.]?\d", line)}
    if not any(_DECIMAL_COMMA.match(line) for line in numeric.values()):
        return False
    if any(re.match(r"[-+]?[\d:]*\.\d+\s*,", line) for line in numeric.values()):
        return False
    if re.match(r'("")?,[^,\s]', next(iter(lines.values()))):
        return False  # the header of a data frame, whose index has no name
    pairs = [match for line in numeric.values() if (match := _COMMA_PAIR.fullmatch(line))]
    if len(pairs) < len(numeric) or not _counts_bars([pair[2] for pair in pairs]):
        return True
    if len({pair[1] for pair in pairs}) < len(pairs):
        return True
    if any(len(re.findall(r"[^,]+", line)) == 2 for s, line in lines.items() if s not in numeric):
        return False  # a header names two columns
    source, line = next(iter(numeric.items()))
    raise DataError(
        f"{source}: '{line}' could be one time, or a time and a position; use a decimal point"
    )


def _counts_bars(labels: list[str]) -> bool:
    steps = itertools.pairwise(labels)
    return "1" in labels and all(after in ("1", str(int(before) + 1)) for before, after in steps)


def _row(source: str, line: str, decimal_comma: bool) -> Row:
    unquoted = re.sub(r'"[^"]*"', "_", line.strip())
    first = re.match(r"[-+\d.:]+\s*,(?!\d)|[-+\d:]*\.\d+\s*,", unquoted)
    delimiters = "," if first else "\t;" if decimal_comma else "\t;,"
    delimiter = next((d for d in delimiters if d in unquoted), None)
    if delimiter:
        try:
            fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise DataError(f"{source}: {error}") from error
    else:
        fields = [field.removesuffix(",") for field in re.findall(r'"[^"]*"|\S+', line)]
    fields = [field.strip().strip("\"'").strip() for field in fields]
    while len(fields) > 1 and not fields[-1]:
        fields.pop()
    return Row(source, fields, bool(delimiter))
