"""Progress and notes on standard error: live bars on a terminal, plain lines in a log."""

import contextlib
import io
import os
import sys
import time
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any, Protocol

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from beatssl.common.secrets import without_secrets

_LINE_EVERY = 10.0  # seconds between plain lines

_console = Console(stderr=True, highlight=False, markup=False, emoji=False, soft_wrap=True)
_said: ContextVar[set[str] | None] = ContextVar("said", default=None)


class Advance(Protocol):
    def __call__(self, done: int, status: str, /, of: int | None = None) -> None:
        """Show the amount done so far and a short status. `of` corrects the total."""


def say(message: str) -> None:
    _console.print(without_secrets(message))


def say_once(message: str) -> None:
    """Say a fact about an input, unless it has been said inside the present `saying_each_once`."""
    said = _said.get()
    if said is None or message not in said:
        say(message)
    if said is not None:
        said.add(message)


@contextlib.contextmanager
def saying_each_once() -> Iterator[None]:
    """Make `say_once` remember its messages until the outermost such block ends."""
    said = _said.get()
    token = _said.set(set() if said is None else said)
    try:
        yield
    finally:
        _said.reset(token)


@contextlib.contextmanager
def bar(title: str, total: int) -> Iterator[Advance]:
    if _console.is_terminal:
        status = TextColumn("{task.fields[status]}", markup=False)
        columns = (title, BarColumn(24), MofNCompleteColumn(), TimeElapsedColumn(), status)
        with Progress(
            *columns, console=_console, redirect_stdout=False, redirect_stderr=False
        ) as live:
            task = live.add_task(title, total=total, status="")
            yield lambda done, status, of=None: live.update(
                task, completed=done, total=of, status=status
            )
        return
    began = printed = time.monotonic()
    pending = ""

    def advance(done: int, status: str, of: int | None = None) -> None:
        nonlocal printed, pending
        now = time.monotonic()
        pending = f"{title}: {done}/{of or total} in {now - began:.0f} s  {status}".rstrip()
        if now - printed >= _LINE_EVERY:
            say(pending)
            printed, pending = now, ""

    say(f"{title}: 0/{total}")
    yield advance
    if pending:
        say(pending)


class _Lossy(io.FileIO):
    """A file that drops what it cannot write.

    A log's full disk must not hide the error that says which file could not be saved.
    """

    def write(self, data: Any) -> int:
        with contextlib.suppress(OSError):
            return super().write(data)
        return len(data)


def _lossy(descriptor: int) -> io.TextIOWrapper:
    raw = _Lossy(descriptor, "w", closefd=False)
    return io.TextIOWrapper(raw, "utf-8", "replace", write_through=True)


@contextlib.contextmanager
def only_progress(log_path: str) -> Iterator[None]:
    """Append all other output of this process and its children to a local file."""
    global _console
    before = _console
    sys.stdout.flush()
    sys.stderr.flush()
    saved = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
    with open(log_path, "ab") as log, open(os.dup(2), "w", errors="replace") as terminal:
        _console = Console(
            file=terminal, highlight=False, markup=False, emoji=False, soft_wrap=True
        )
        for descriptor in saved:
            os.dup2(log.fileno(), descriptor)
        try:
            with contextlib.redirect_stdout(_lossy(1)), contextlib.redirect_stderr(_lossy(2)):
                yield
        finally:
            for stream in (sys.stdout, sys.stderr):
                with contextlib.suppress(OSError):
                    stream.flush()
            for descriptor, original in saved.items():
                os.dup2(original, descriptor)
                os.close(original)
            _console = before
