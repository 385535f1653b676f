"""A look at the first files before any cluster starts, so that a useless corpus fails at once."""

import time
from collections.abc import Iterable, Sequence

from beatssl.pipeline.steps import Decode, Extract, separator_of
from beatssl.pipeline.view import View
from beatssl.pipeline.work import Order, Work, chain
from beatssl.units import Seconds

_PATIENCE: Seconds = 5.0
_RUN_ANYWHERE = ("hpss", "stems")  # the others are too heavy to load on the driver


def all_rejected(orders: Iterable[Order], views: Sequence[View]) -> list[Work] | None:
    """The finished work if no file gives a segment; None if one does, or may yet."""
    deadline, works = time.monotonic() + _PATIENCE, []
    if (separator := separator_of(views)) and separator.name not in _RUN_ANYWHERE:
        return None
    for work in chain([Decode(views), Extract(views)], orders):
        if any(result.kept for result in work.yields.values()) or time.monotonic() > deadline:
            return None
        works.append(work)
    return works
