"""How jobs share a store: one prepares it at a time, and any number read it meanwhile.

Preparing only adds files until its last step, which tidies away what has been replaced. That step
is left to a later `prepare` if the store has readers, and a new reader waits for it to end.
"""

import contextlib
from collections.abc import Iterator

from beatssl.common.storage import claims
from beatssl.common.units import Uri

_TIDYING = ("tidy", "is tidying it")


def preparing(store: Uri) -> contextlib.AbstractContextManager[None]:
    """Be the only job that prepares a store. Another that is at it is waited for."""
    return claims.exclusive(store, "prepare", "is preparing it")


@contextlib.contextmanager
def tidying(store: Uri) -> Iterator[bool]:
    """Keep new readers waiting, and yield whether files may be deleted and rewritten."""
    with claims.exclusive(store, *_TIDYING):
        yield not claims.is_shared(store, "read", "is reading it")


@contextlib.contextmanager
def reading(store: Uri) -> Iterator[None]:
    """Keep every part that the store's ledgers count in the block from changing or vanishing."""
    with claims.shared(store, "read"):
        claims.wait_until_free(store, *_TIDYING)
        yield
