"""The beat files of Isophonics, where some beats say `New Point` in place of a position."""

import itertools
import re
import statistics

from beatssl.common.units import Uri
from beatssl.corpora.annotations import columns
from beatssl.corpora.annotations.annotation import Mark

FILE_NAME = re.compile(r"(^|/)beat/(The.Beatles/)?\d\d(CD\d)?_-_[^/]+/[^/]+\.txt$", re.IGNORECASE)
_USUAL_BAR = 4


def parse(uri: Uri, text: str) -> list[Mark]:
    """A missing position is counted back from the next one or, at the end, on from the last."""
    marks = columns.parse(uri, text)
    known = {i: int(m.labels[-1]) for i, m in enumerate(marks) if "".join(m.labels).isdecimal()}
    if not known:
        return marks
    ends = [known[i] for i, j in itertools.pairwise(known) if j == i + 1 and known[j] == 1]
    bar = max(statistics.mode(ends or [_USUAL_BAR]), 1)
    for index, mark in enumerate(marks):
        if " ".join(mark.labels) == "New Point":
            anchor = next((i for i in known if i > index), max(known))
            position = (known[anchor] + index - anchor - 1) % bar + 1
            marks[index] = mark._replace(labels=[str(position)])
    return marks
