"""The reader of `.split` files: on each line a track's name, and its split or its fold."""

import csv
import difflib
import posixpath
import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

from beatssl.common.invisible import without_zero_width
from beatssl.common.text import read_text
from beatssl.common.units import Uri
from beatssl.errors import DataError

SPLITS = ("train", "val", "test")
_WORDS = {
    **dict.fromkeys(("train", "training"), "train"),
    **dict.fromkeys(("val", "valid", "validation", "dev", "development"), "val"),
    **dict.fromkeys(("test", "testing"), "test"),
}
_MOST_MB = 64
_TOKEN = re.compile(r"""[^\s,;|"']+""")
_AROUND = " \t,;|"
_VALUE_HEADINGS = {"split", "set", "part", "partition", "subset", "fold"}
_NAME_HEADING = re.compile(r"((audio|file|track|song|clip|piece)?(name|path|id|file|stem)?)")

Find = Callable[[str, str], list[str] | None]
"""Takes a name and `file: line N`, and gives the audio of that name; None if it is unknown."""


def split_named(word: str) -> str | None:
    """Give `train`, `val` or `test` for any usual spelling of them."""
    return _WORDS.get(word.strip().lower())


def is_split_file(name: str) -> bool:
    return name.lower().endswith((".split", ".split.txt"))


class Entry(NamedTuple):
    """What one line says: `value` is a split, or the digits of a fold."""

    source: str
    name: str
    audio: list[str]
    value: str


@dataclass(frozen=True)
class SplitFile:
    """The lines of one file that are neither blank nor comments, by `file: line N`."""

    uri: Uri
    lines: dict[str, str]
    has_folds: bool

    @classmethod
    def read(cls, uri: Uri) -> Self:
        lines = {}
        for number, raw in enumerate(read_text(uri, most_mb=_MOST_MB).split("\n"), 1):
            line = re.sub(r"\s#\s.*", "", without_zero_width(raw)).strip()
            if line.strip(_AROUND + '"-:') and not re.match(r'"?(#|sep=|```)', line):
                lines[f"{uri}: line {number}"] = line
        named = re.search(r"fold(?!er)", posixpath.basename(uri), re.IGNORECASE)
        ends = (_TOKEN.findall(line)[-1:] for line in lines.values())
        return cls(uri, lines, bool(named) and not any(split_named("".join(e)) for e in ends))

    def mentions_a_split(self) -> bool:
        """Tell whether some word is a split, or a slip away from one."""
        words = (word for line in self.lines.values() for word in _TOKEN.findall(line))
        return any(map(_is_near_a_split, words))

    def names_audio(self, find: Find) -> bool:
        """Tell whether any line begins with the name of some audio, or gives it a split."""
        return any(self._names_audio(source, line, find) for source, line in self.lines.items())

    def entries(self, find: Find) -> Iterator[Entry]:
        """Read each line below any titles. Raises `DataError` for one that marks no known track."""
        columns, started = None, False
        for source, line in self.lines.items():
            if header := _header(line):
                columns = header
                continue
            readings = list(self._readings(line, columns))
            for name, value in readings:
                if (audio := find(name, source)) is not None:
                    yield Entry(source, name, audio, value)
                    break
            else:
                if readings:
                    raise DataError(
                        f"{source}: '{readings[0][0]}' names none of the audio files or folders; "
                        "correct or delete the line"
                    )
                near = any(map(_is_near_a_split, _TOKEN.findall(line)[-1:]))
                if started or near or self._names_audio(source, line, find):
                    expected = "a fold" if self.has_folds else "train, val or test"
                    raise DataError(
                        f"{source}: expected a name and {expected}, found '{line[:60]}'"
                    )
                continue  # a title
            started = True
        if not started:
            raise DataError(f"{self.uri}: names none of the audio files")

    def _value(self, word: str) -> str | None:
        word = unicodedata.normalize("NFKC", word)
        if self.has_folds:
            return str(int(fold[1])) if (fold := re.fullmatch(r"(\d{1,6})(\.0+)?", word)) else None
        return split_named(word)

    def _readings(self, line: str, columns: tuple[int, int] | None) -> Iterator[tuple[str, str]]:
        """Yield the names and values that a line could mean, the likeliest first."""
        cells = _cells(line)
        if columns and max(columns) < len(cells) and (value := self._value(cells[columns[1]])):
            yield cells[columns[0]], value
        tokens = [(m, value) for m in _TOKEN.finditer(line) if (value := self._value(m[0]))]
        for token, value in reversed(tokens):
            before, after = _bare(line[: token.start()]), _bare(line[token.end() :])
            if (before and not after) or (before and len({other for _, other in tokens}) == 1):
                yield before, value
            elif after and not before:
                yield after, value
        values = {value for cell in cells[1:] if (value := self._value(cell))}
        if len(cells) > 2 and len(values) == 1 and not columns:
            yield cells[0], values.pop()

    def _names_audio(self, source: str, line: str, find: Find) -> bool:
        names = [name for name, _ in self._readings(line, None)]
        names += [_cells(line)[0], _bare(line), _bare(line.rsplit(None, 1)[0])]
        return any(find(name, source) for name in names if name)


def _is_near_a_split(word: str) -> bool:
    near = [*_WORDS, "holdout", "heldout"]
    return len(word) < 12 and bool(difflib.get_close_matches(word.lower(), near, 1, 0.74))


def _bare(text: str) -> str:
    """Strip the delimiters and the quotes around a name."""
    text = text.strip().strip(_AROUND + '"').strip().replace('""', '"')
    return text.strip(_AROUND + "'") if text.startswith("'") else text


def _cells(line: str) -> list[str]:
    """Cut a line at its delimiter. Spaces are none, since names hold them."""
    delimiter = next((d for d in "\t;|," if d in line), "\t")
    try:
        cells = next(csv.reader([line.strip("|")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def _header(line: str) -> tuple[int, int] | None:
    """Find the columns of the name and of the value, if a line is a header."""
    cells = cells if len(cells := _cells(line)) > 1 else line.split()
    headings = [re.sub(r"[\W_]", "", cell).lower() for cell in cells]
    names = [
        c for c, heading in enumerate(headings) if heading and _NAME_HEADING.fullmatch(heading)
    ]
    values = [c for c, heading in enumerate(headings) if heading in _VALUE_HEADINGS]
    if not names or not values or any(map(split_named, headings)):
        return None
    name = min(names, key=lambda column: headings[column] == "id")
    return name, min(values, key=lambda column: headings[column] != "split")
