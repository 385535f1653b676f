"""The titles and the header above the first beat of a text file."""

import itertools
import re

from beatssl.corpora.annotations.fields import Row, seconds
from beatssl.errors import DataError

TIME = {"time", "times", "timestamp", "onset", "start", "s", "sec", "secs", "second", "seconds"}
OTHER_UNIT = {"ms", "msec", "millisecond", "milliseconds", "sample", "samples", "frame", "frames"}
POSITION = {"position", "pos", "beat", "beats", "count", "label", "value"}
NOT_START = {"duration", "end", "length", "stop", "offset", "signature", "format"}
BAR = {"bar", "measure"}
NOT_POSITION = {"confidence", "strength", "index", "bpm", "color", *BAR, *NOT_START}
_DAMAGED_TIME = re.compile(
    r"\W*(\d+[.,:]\d\S*|nan|inf|n/?a|null|(div/0|value|ref|num|name)[!?])"
    r"|(?=.*\d)[\dOIl]+[.,]+[\dOIl]\S*",  # a doubled point, or a letter for a digit
    re.IGNORECASE,
)
_DECIMAL = re.compile(r"(?<![\d.])\d*[.,]\d+(?!\.?\d)")

Header = list[set[str]]
"""The lower-case words in each cell."""


def read_preamble(rows: list[Row]) -> tuple[list[Row], Header]:
    """Find the rows above the first beat, and the header among them."""
    if rows and _is_numbered_header(rows[0]):
        return rows[:1], [set(), *({"value"} for _ in rows[0].fields[1:])]
    preamble = list(itertools.takewhile(_is_heading, rows))
    header: Header = []
    found = False
    for count, row in enumerate(preamble):
        cells = [words(field) for field in row.fields]
        heads = is_header(cells) or (row.is_delimited and _names_times(cells, row))
        lacks_time = not row.fields[0] and len(cells) == len(header) and not _is_units(row)
        if found and (_has_digits(row) or (lacks_time and not heads)):
            return preamble[:count], header  # a beat that begins with a name, or a damaged one
        if not found or (heads and len(cells) >= len(header) and not _is_units(row)):
            header, found = cells, heads
    if 0 < len(preamble) < len(rows):
        _refuse_damaged_beat(preamble[-1], rows[len(preamble)])
    return preamble, header


def uncommented(text: str) -> str:
    """Take the `#` off a header, as Reaper writes `#,Name,Start` and numpy `# label,time`."""
    for match in re.finditer(r"^.+", text, re.MULTILINE):
        if not match[0].startswith("#"):
            break
        line = re.sub(r"^#(?=[,;\t])", "index", match[0]).lstrip("# ")
        cells = [words(field) for field in re.split(r"[,;\t]", line)]
        fits = is_header(cells) or line.startswith("index")
        if fits and _names_times(cells, Row("", [line])):
            return text[: match.start()] + line + text[match.end() :]
    return text


def is_time_heading(cell: set[str]) -> bool:
    return bool(cell & TIME) and not cell & (OTHER_UNIT | NOT_START)


def _names_times(cells: Header, row: Row) -> bool:
    """Tell whether one of several cells can only head the times, whatever the others say."""
    is_plain = [is_time_heading(cell) and cell <= TIME | POSITION | {"in"} for cell in cells]
    return len(cells) > 1 and any(is_plain) and not _has_digits(row)


def _has_digits(row: Row) -> bool:
    return any(re.search(r"\d", field) for field in row.fields)


def _is_units(row: Row) -> bool:
    return all(re.fullmatch(r"[(\[].*[)\]]|", field) for field in row.fields)


def is_header(cells: Header) -> bool:
    known = TIME | OTHER_UNIT | POSITION | NOT_POSITION
    return any(cells) and all(cell & known for cell in cells if cell)


def words(field: str) -> set[str]:
    return {word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+", field)}


def _is_numbered_header(row: Row) -> bool:
    """Recognise `,0,1`, which pandas writes above its index and columns that have no names."""
    return len(row.fields) > 1 and row.fields == ["", *map(str, range(len(row.fields) - 1))]


def _is_heading(row: Row) -> bool:
    """Tell a title or a header from a first beat, even a mistyped one."""
    first = next((field for field in row.fields if field), "")
    is_date = re.fullmatch(r"\d+([./-])\d+\1\d{2,4}", first)
    return bool(is_date) or (seconds(first) is None and not _DAMAGED_TIME.fullmatch(first))


def _refuse_damaged_beat(title: Row, beat: Row) -> None:
    """Raise an error for a title that may be a damaged first beat.

    A title is in doubt if it holds a time before the first beat's, or the position before.
    """
    text = " ".join(title.fields)
    times = [seconds(field) for field in beat.fields]
    start = next((time for time in times if time and not time.is_integer()), None)
    limit = max(times[0] or 0, start or 0) if "".join(beat.fields[:1]).isdecimal() else times[0]
    has_time = any((seconds(found) or 0) < (limit or 0) for found in _DECIMAL.findall(text))
    last = title.fields[-1]
    has_position = (
        len(title.fields) == len(beat.fields) > 1
        and last.isdecimal()
        and (int(last) + 1 == times[-1] or not re.search(r"\w", title.fields[0]))
    )
    if has_time or has_position:
        raise DataError(
            f"{title.source}: {text[:40]!r} is not a time in seconds; put # before a title"
        )
