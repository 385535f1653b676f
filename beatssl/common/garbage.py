"""Less time in Python's garbage collector.

Importing torch or Ray, and reading a large ledger, make many objects that all stay. By default the
collector searches them again and again, which takes up to half of the time of that work.
"""

import contextlib
import gc
from collections.abc import Iterator

_NEW_OBJECTS = 20_000  # between two searches; Python 3.11 waits for 700


def collect_less_often(new_objects: int = _NEW_OBJECTS) -> None:
    """Make this process search for garbage less often, unless its collector is off."""
    if 0 < gc.get_threshold()[0] < new_objects:
        gc.set_threshold(new_objects)


@contextlib.contextmanager
def collecting_less_often() -> Iterator[None]:
    """Search for garbage less often for the length of the block."""
    before = gc.get_threshold()
    collect_less_often()
    try:
        yield
    finally:
        gc.set_threshold(*before)
