"""Claims on a folder, which keep jobs out of each other's way on a disk and on object storage.

A claim is a hidden file of its holder's own, which the holder rewrites every few seconds. To take
one, a job writes its file and then lists the folder, and steps back if it finds a rival's. Of two
jobs at least one sees the other, so storage needs neither locks nor conditional writes.

A claim is void at once if its process has ended on this machine. Any other expires when it has
been watched for `LEASE` without a change, so no two clocks have to agree. A holder and its workers
look for their claim's file before each change in the folder, and stop if it is gone.
"""

import contextlib
import json
import os
import posixpath
import random
import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from beatssl.common import progress, storage
from beatssl.common.interrupts import interruptible
from beatssl.common.processes import Process
from beatssl.common.storage import retry
from beatssl.common.units import Seconds, Uri
from beatssl.errors import BeatsslError, ClaimError, ConfigError, DataError, StorageError

LEASE: Seconds = 60.0
_RENEW_EVERY: Seconds = 5.0
_SHARED_LEASES = 3  # the readers of release 0.2 renew only once in each
_LOOK_EVERY: Seconds = 1.0
_BRIEFLY: Seconds = 2.0
_SUFFIX = ".claim"

_own: set[str] = set()
"""The names of the claims that this process holds."""
_needed: set[Uri] = set()
"""The files of the exclusive claims under which this process writes: its own, or its driver's."""


def held() -> tuple[Uri, ...]:
    """List the claims under which this process writes, for its workers' `work_under`."""
    return tuple(_needed)


def work_under(claims: Iterable[Uri]) -> None:
    """Let this worker change a claimed folder only while its driver's claim stands."""
    _needed.clear()  # Ray may have used this process for earlier work
    _needed.update(claims)


def _lost(claim: Uri) -> ClaimError:
    return ClaimError(
        f"{posixpath.dirname(claim)}: this job's claim is gone. Another job took it over while "
        "this one was cut off or suspended, or a node cannot see the folder; "
        "run this again if no other job finishes it"
    )


def _guard(uri: Uri) -> None:
    for claim in held():
        inside = uri.startswith(storage.join(posixpath.dirname(claim), ""))
        if inside and not uri.endswith(_SUFFIX) and not storage.is_file(claim):
            raise _lost(claim)


storage.guards.append(_guard)


class _Found(NamedTuple):
    path: Uri
    holder: Process | None
    content: bytes


def _read(entry: storage.Entry) -> _Found | None:
    """Read a claim, or delete it and return None if it is void."""
    try:
        content = storage.read_bytes(entry.path)
    except DataError as error:
        if isinstance(error.__cause__, FileNotFoundError):
            return None
        raise
    holder = None
    with contextlib.suppress(ValueError, KeyError, TypeError):  # a damaged one expires
        holder = Process(**json.loads(content)["holder"])
    let_go = holder == Process.own() and posixpath.basename(entry.path) not in _own
    if let_go or (holder and holder.has_ended()):
        _remove(entry.path)
        return None
    return _Found(entry.path, holder, content)


def _remove(path: Uri) -> None:
    with contextlib.suppress(FileNotFoundError, PermissionError):
        storage.remove(path)


def _find(folder: Uri, kind: str, but: Uri = "") -> list[_Found]:
    entries = (
        entry
        for entry in storage.walk(folder, recursive=False)
        if posixpath.basename(entry.path).startswith(f".{kind}-")
        and entry.path.endswith(_SUFFIX)
        and entry.path != but
    )
    return [found for found in map(_read, entries) if found]


def _watch(folder: Uri, kind: str, lease: Seconds) -> Iterator[tuple[_Found, bool]]:
    """Yield each claim of this kind at each look, with whether it has just been renewed.

    Those that stay unchanged for `lease` are deleted, and it ends when none is left.
    """
    looks: Counter[_Found] = Counter()
    while claims := _find(folder, kind):
        for claim in claims:
            yield claim, claim not in looks and any(seen.path == claim.path for seen in looks)
        # Looks are counted, not seconds: during an outage nobody can renew, and nobody can look.
        looks = Counter({claim: looks[claim] + 1 for claim in claims})
        for claim in claims:
            if looks[claim] * _LOOK_EVERY > lease:
                _remove(claim.path)
        time.sleep(_LOOK_EVERY)


def _say_waiting(folder: Uri, claim: _Found, doing: str, lease: Seconds) -> None:
    progress.say(
        f"{folder}: waiting for {claim.holder or 'another job'}, which {doing}. "
        f"If that has died, its claim expires in {lease:g} s."
    )


def is_shared(folder: Uri, kind: str, doing: str) -> bool:
    """Tell whether a `shared` claim has a living holder, by watching until that is known."""
    lease = _SHARED_LEASES * LEASE
    for look, (claim, renewed) in enumerate(_watch(folder, kind, lease)):
        if renewed or (claim.holder and claim.holder.is_local()):
            return True
        if not look:
            _say_waiting(folder, claim, doing, lease)
    return False


def wait_until_free(folder: Uri, kind: str, doing: str, *, refuse: bool = False) -> None:
    """Wait until every claim of this kind has been given up or has expired.

    With `refuse`, raise `ClaimError` as soon as one proves to have a living holder.
    """
    for look, (rival, renewed) in enumerate(_watch(folder, kind, LEASE)):
        if not look:
            _say_waiting(folder, rival, doing, LEASE)
        if refuse and renewed:
            raise ClaimError(
                f"{folder}: {rival.holder or 'another job'} {doing}; "
                "let it finish, stop it, or choose another folder"
            )


class _Claim:
    def __init__(self, folder: Uri, kind: str) -> None:
        self.folder, self.kind, self.holder = folder, kind, Process.own()
        self.name = f".{kind}-{uuid.uuid4().hex[:16]}{_SUFFIX}"
        self.path = storage.join(folder, self.name)
        self._renewed = 0.0
        self._stop = threading.Event()
        self._thread: threading.Thread | None = None

    def write(self) -> None:
        _own.add(self.name)
        # Of one length, or a renewal could cut short a read that has asked for the size.
        now = f"{time.time():.6f}"
        storage.write_json(self.path, {"holder": self.holder._asdict(), "time": now})

    def take(self) -> bool:
        """Write the claim, and withdraw it again if there is a rival."""
        self._renewed = time.time()
        self.write()
        if taken := not _find(self.folder, self.kind, but=self.path):
            return taken
        _remove(self.path)
        return False

    def renew(self) -> None:
        """Rewrite the claim. Raises `ClaimError` if it is gone."""
        began = time.time()
        if not storage.is_file(self.path):
            raise _lost(self.path)
        self.write()
        # After a long silence, it may have expired between that look and the write.
        silent = abs(time.time() - self._renewed) > LEASE / 2
        if silent and _find(self.folder, self.kind, but=self.path):
            _remove(self.path)
            raise _lost(self.path)
        self._renewed = began

    def keep(self, renew: Callable[[], None]) -> None:
        """Call `renew` in the background. A try that fails is made up for by the next."""

        def repeat() -> None:
            while not self._stop.wait(_RENEW_EVERY):
                with retry.at_most(0), contextlib.suppress(BeatsslError, OSError):
                    renew()

        self._thread = threading.Thread(target=repeat, name="claim", daemon=True)
        self._thread.start()

    def release(self) -> None:
        """Give the claim up. If storage does not answer, it is left to expire."""
        if self.holder.pid != os.getpid():  # a fork has only a copy
            return
        self._stop.set()
        if self._thread and self._thread is not threading.current_thread():
            self._thread.join(_BRIEFLY)
        _own.discard(self.name)
        with retry.at_most(_BRIEFLY), contextlib.suppress(StorageError, OSError):
            _remove(self.path)


@contextlib.contextmanager
def exclusive(folder: Uri, kind: str, doing: str, *, refuse: bool = False) -> Iterator[None]:
    """Hold the only claim of this kind on `folder` for the length of the block.

    `doing` says what a holder does, such as "is preparing it". A living holder is waited for, or
    with `refuse` is a `ClaimError`. If the claim is ever lost, the block is ended with a
    `ClaimError`, and neither this process nor its workers can change anything more in the folder.
    """
    if not storage.is_remote(folder) and storage.is_file(folder):
        raise ConfigError(f"{folder}: is a file; choose another folder")
    claim = _Claim(folder, kind)
    with interruptible() as interrupt, contextlib.ExitStack() as stack:
        stack.callback(claim.release)
        while not claim.take():
            time.sleep(random.uniform(0, _LOOK_EVERY / 2))  # the rival may have stepped back too
            wait_until_free(folder, kind, doing, refuse=refuse)

        def renew() -> None:
            try:
                claim.renew()
            except ClaimError as error:
                interrupt(error)

        claim.keep(renew)
        _needed.add(claim.path)
        stack.callback(_needed.discard, claim.path)
        yield


@contextlib.contextmanager
def shared(folder: Uri, kind: str) -> Iterator[None]:
    """Hold one of any number of claims of this kind, if the folder can be written to."""
    claim = _Claim(folder, kind)
    try:
        with retry.at_most(_BRIEFLY), contextlib.suppress(DataError):
            claim.write()
        claim.keep(claim.write)
        yield
    finally:
        claim.release()
