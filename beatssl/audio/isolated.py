"""Decoding in a child process, so that a file which crashes or stalls it costs only that file."""

import contextlib
import functools
import itertools
import os
import sys
from collections.abc import Callable, Iterator
from typing import Any

from beatssl.audio.decode import stream_audio
from beatssl.audio.shaping import Channels
from beatssl.common.child import Child, Lost, Stalled
from beatssl.common.serving import Parent
from beatssl.common.storage import retry
from beatssl.common.timeouts import timeout_in
from beatssl.common.units import Samples, Seconds, Uri
from beatssl.errors import AudioError

PATIENCE_VARIABLE = "BEATSSL_DECODE_TIMEOUT"
_PATIENCE: Seconds = 120.0  # for the next half minute of audio
_START_UP: Seconds = 120.0
_ITEM, _END, _ERROR = range(3)
_COMMAND = (
    "import sys; sys.path[:] = sys.argv[1:-2]; from beatssl.audio.isolated import serve; serve()"
)

Task = Callable[..., Iterator[Any]]


def _setting() -> tuple[str, dict[str, str]]:
    """Give what decides which file a path names, and whether it may be read."""
    names = ("AWS_", "GOOGLE_", retry.PATIENCE_VARIABLE)
    return os.getcwd(), {k: v for k, v in os.environ.items() if k.startswith(names)}


class _Decoder(Child):
    def __init__(self) -> None:
        super().__init__([sys.executable, "-c", _COMMAND, *sys.path], {})
        self.setting = _setting()
        try:
            self.receive(_START_UP)
        except Lost as error:  # no file is to blame for this
            raise RuntimeError(f"the decoder's process did not start ({error})") from error


_idle: list[_Decoder] = []
os.register_at_fork(after_in_child=_idle.clear)


def _take() -> _Decoder:
    with contextlib.suppress(IndexError):
        while (child := _idle.pop()).setting != _setting() or not child.is_alive():
            child.end()
        return child
    return _Decoder()


def isolated(path: Uri, task: Task, *arguments: Any) -> Iterator[Any]:
    """Run `task(*arguments)`, which reads `path`, in a child process, and yield its items.

    The process is kept for the next file.

    Raises what the task raises, and `AudioError` if it stalls or crashes. A crash must happen
    twice to count, as the process may have been killed for reasons that are not the file's.
    """
    patience, given = timeout_in(PATIENCE_VARIABLE, _PATIENCE), 0
    for _ in range(2):
        child, kind = _take(), _ITEM
        try:
            child.send((task, arguments))
            for number in itertools.count():
                kind, value = child.receive(patience)
                if kind != _ITEM:
                    break
                if number == given:
                    given += 1
                    yield value
        except Stalled:
            raise AudioError(path, "decoder stalled", f"no audio for {patience:g} s") from None
        except Lost as error:
            cause = str(error)
            continue
        finally:
            child.end() if kind == _ITEM else _idle.append(child)
        if kind == _ERROR:
            raise value
        return
    raise AudioError(path, "decoder crashed", cause)


def isolated_audio(
    path: Uri,
    sample_rate: int,
    *,
    channels: Channels = 1,
    data: bytes | None = None,
    salvage: bool = False,
) -> Iterator[Samples]:
    """Decode a file as `stream_audio` does, but in a child process."""
    task = functools.partial(stream_audio, channels=channels, data=data, salvage=salvage)
    return isolated(path, task, path, sample_rate)


def serve() -> None:
    """Run the tasks that the parent sends, until it ends. This is the child's main loop."""
    parent = Parent(retry.is_busy)
    parent.send("ready")
    for task, arguments in parent.requests():
        try:
            for item in task(*arguments):
                parent.send((_ITEM, item))
        except Exception as error:
            parent.send((_ERROR, error))
        else:
            parent.send((_END, None))
