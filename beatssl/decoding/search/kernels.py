"""The choice between the compiled Viterbi decoder and the plain one, which agree exactly.

numba takes seconds to compile on the first run, and a good part of one to load on every other.
That is far longer than numpy takes for a few songs.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, NamedTuple

from beatssl.common import installed
from beatssl.decoding.search import vectorised
from beatssl.decoding.search.backtrack import backtrack

_PLAIN_WORK = 4e8  # tempo changes scored: ten minutes of audio with the usual settings

_postponed = ContextVar("postponed", default=False)
_work_done = 0.0


class Kernels(NamedTuple):
    forward: Callable[..., Any]
    backtrack: Callable[..., Any]


PLAIN = Kernels(vectorised.forward, backtrack)


@functools.cache
def compiled_kernels() -> Kernels:
    """Load the compiled kernels, or give the plain ones where numba is not installed."""
    if not installed.has("numba"):
        return PLAIN
    from beatssl.common.compiled import compiled
    from beatssl.decoding.search.forward import forward

    return Kernels(forward, compiled(backtrack))


@contextlib.contextmanager
def compilation_postponed() -> Iterator[None]:
    """Decode without numba inside this block, until the process has met enough work to repay it."""
    token = _postponed.set(True)
    try:
        yield
    finally:
        _postponed.reset(token)


def expect_much_work() -> None:
    """Use numba from the next path on, as this process will meet enough work to repay it."""
    global _work_done
    _work_done += _PLAIN_WORK


def kernels_for(work: float) -> Kernels:
    """Choose the kernels for a path that scores `work` tempo changes."""
    global _work_done
    _work_done += work
    return PLAIN if _postponed.get() and _work_done <= _PLAIN_WORK else compiled_kernels()
