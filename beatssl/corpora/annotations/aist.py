"""The AIST beat files of RWC: start and end in units of 10 ms, then the tick in the bar."""

import itertools
import re

from beatssl.common.units import Uri
from beatssl.corpora.annotations.annotation import Mark
from beatssl.corpora.annotations.bars import counted
from beatssl.corpora.annotations.fields import read_rows, seconds
from beatssl.errors import DataError

FILE_NAME = re.compile(r"(^|/)RM-[A-Z]\d{3}\w*\.BEAT\.TXT$", re.IGNORECASE)
_UNITS_PER_SECOND = 100
_DOWNBEAT = 384
_NO_BEAT = -1


def parse(uri: Uri, text: str) -> list[Mark]:
    rows = read_rows(uri, text)
    body = list(itertools.dropwhile(lambda row: all(seconds(f) is None for f in row.fields), rows))
    marks, ticks = [], []
    for row in body or rows:
        numbers = [n for n in map(seconds, row.fields) if n is not None and n.is_integer()]
        if len(numbers) != 3 or len(row.fields) != 3:
            raise DataError(
                f"{row.source}: expected three whole numbers, as in AIST's beat files: "
                "start and end in units of 10 ms, and the tick"
            )
        if numbers[2] != _NO_BEAT:
            marks.append(Mark(row.source, numbers[0] / _UNITS_PER_SECOND, []))
            ticks.append(numbers[2])
    return counted(marks, (index for index, tick in enumerate(ticks) if tick == _DOWNBEAT))
