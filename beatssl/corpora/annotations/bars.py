"""Counting positions in the bar for formats that mark only the downbeats."""

from collections.abc import Iterable

from beatssl.corpora.annotations.annotation import Mark
from beatssl.corpora.annotations.positions import LONGEST_BAR


def counted(marks: list[Mark], downbeats: Iterable[int]) -> list[Mark]:
    """`marks` labelled from the indices of the downbeats; unlabelled if those have long gaps.

    Beats before the first downbeat end a bar as long as the one that follows.
    """
    starts = sorted({index for index in downbeats if 0 <= index < len(marks)})
    positions: list[int] = []
    for start, end in zip(starts, [*starts[1:], len(marks)], strict=False):
        if not positions:
            length = max(end - start, start + 1)
            positions += range(length - start + 1, length + 1)
        positions += range(1, end - start + 1)
    if not positions or max(positions) > LONGEST_BAR:
        return [mark._replace(labels=[]) for mark in marks]
    return [m._replace(labels=[str(p)]) for m, p in zip(marks, positions, strict=True)]
