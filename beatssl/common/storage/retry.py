"""Waiting for object storage: how long, in which threads, and what is said meanwhile."""

import contextlib
import itertools
import math
import os
import random
import re
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from beatssl.common.storage.faults import is_refusal, passing_cause
from beatssl.common.timeouts import timeout_in
from beatssl.common.units import Seconds, Uri
from beatssl.errors import OutageError

Value = TypeVar("Value")

PATIENCE_VARIABLE = "BEATSSL_STORAGE_TIMEOUT"
ANSWERED_VARIABLE = "BEATSSL_BUCKETS_ANSWERED"
"""The buckets that have accepted our credentials. Child processes inherit it."""
NOTICE = re.compile(r"Waiting for storage: .*? tried for \d+ s of \S+ s")
"""Finds in a log what a process says while it waits."""

_PATIENCE: Seconds = 600.0
_REFUSAL_PATIENCE: Seconds = 30.0
_PARTING: Seconds = 3.0  # the patience of a job that is already stopping
_FIRST_PAUSE: Seconds = 0.25
_LONGEST_PAUSE: Seconds = 15.0
_NOTICE_EVERY: Seconds = 20.0


class _Limits(threading.local):
    def __init__(self) -> None:
        self.seconds, self.stop = math.inf, threading.Event()


_limits = _Limits()
_calls: set[object] = set()
_noticed = -math.inf


def patience() -> Seconds:
    """Return the seconds for which this thread repeats a request."""
    return min(timeout_in(PATIENCE_VARIABLE, _PATIENCE), _limits.seconds)


@contextlib.contextmanager
def at_most(seconds: Seconds) -> Iterator[None]:
    """Shorten this thread's patience."""
    before, _limits.seconds = _limits.seconds, seconds
    try:
        yield
    finally:
        _limits.seconds = before


@contextlib.contextmanager
def saving_after(save: Callable[[], None]) -> Iterator[None]:
    """Call `save` when the block ends. After an error, an outage neither delays nor hides that."""
    try:
        yield
    except BaseException:
        with at_most(_PARTING), contextlib.suppress(OutageError):
            save()
        raise
    save()


def give_up_when(stop: threading.Event) -> None:
    """End this thread's waits, now and later, once `stop` is set."""
    _limits.stop = stop


def is_busy() -> bool:
    """Whether any thread of this process is waiting for object storage."""
    return bool(_calls)


def announce(notice: str) -> None:
    """Say that we wait, unless that has just been said: hundreds of reads may wait at once."""
    global _noticed
    if time.monotonic() - _noticed >= _NOTICE_EVERY:
        _noticed = time.monotonic()
        from beatssl.common import progress

        progress.say(notice)


def _has_answered(uri: Uri) -> bool:
    return not {"*", uri.split("/")[2]}.isdisjoint(os.environ.get(ANSWERED_VARIABLE, "").split())


def note_answer(uri: Uri) -> None:
    """Note that the bucket of `uri` has accepted our credentials."""
    if not _has_answered(uri):
        os.environ[ANSWERED_VARIABLE] = (
            f"{os.environ.get(ANSWERED_VARIABLE, '')} {uri.split('/')[2]}"
        )


def expect_answers() -> None:
    """Take every bucket to have answered, as a worker may whose driver has already used them."""
    os.environ[ANSWERED_VARIABLE] = "*"


def patiently(
    uri: Uri, verb: str, request: Callable[[], Value], *, may_be_refused: bool = False
) -> Value:
    """Call `request`, and repeat it with growing pauses while it fails in a way that may pass.

    It must be safe to repeat after it has succeeded, as only the reply may have been lost.
    Raises `OutageError` once patience runs out. A refusal by a bucket that has answered before is
    repeated too, for a shorter time, unless the request `may_be_refused` in the normal course.
    """
    began, limit, pause, refused = time.monotonic(), patience(), _FIRST_PAUSE, None
    _calls.add(call := object())
    try:
        for tries in itertools.count(1):
            try:
                return request()
            except OSError as error:
                if (cause := passing_cause(error)) is None:
                    if may_be_refused or not (is_refusal(error) and _has_answered(uri)):
                        raise
                    cause, refused = "access denied", refused or time.monotonic()
                    # A thread that is in a hurry cannot tell, and calls it an outage below.
                    hurried = _limits.seconds < _REFUSAL_PATIENCE
                    if not hurried and time.monotonic() >= min(
                        refused + _REFUSAL_PATIENCE, began + limit
                    ):
                        raise
                else:
                    refused = None
            if (waited := time.monotonic() - began) >= limit:
                break
            most = min(limit, refused - began + _REFUSAL_PATIENCE) if refused else limit
            if tries > 1 or waited > 2:  # one quick failure is not worth a line
                announce(
                    f"Waiting for storage: cannot {verb} {uri} ({cause}); "
                    f"tried for {waited:.0f} s of {round(most, 1):g} s"
                )
            # Chance spreads the requests of all who were turned away at the same moment.
            if _limits.stop.wait(min(pause * random.uniform(0.5, 1), most - waited)):
                break
            pause = min(2 * pause, _LONGEST_PAUSE)
    finally:
        _calls.discard(call)
    raise OutageError(uri, f"could not {verb} it for {waited:.0f} s: {cause}")


class IOPool(ThreadPoolExecutor):
    """Threads that stop waiting for storage when an error or Ctrl-C ends the pool's block."""

    def __init__(self, threads: int) -> None:
        self._stop = threading.Event()
        super().__init__(threads, initializer=give_up_when, initargs=(self._stop,))

    def __exit__(self, kind: Any, *_: Any) -> None:
        if kind is not None:
            self._stop.set()
        self.shutdown(cancel_futures=kind is not None)
