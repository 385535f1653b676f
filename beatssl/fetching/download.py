"""A file on a web server, a disk or a bucket, read as one stream that outlasts a broken line."""

import hashlib
import io
import os
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import requests
import urllib3

from beatssl.common import progress, storage
from beatssl.common.secrets import without_secrets
from beatssl.common.storage import retry
from beatssl.common.units import Uri
from beatssl.errors import DataError, OutageError

CHUNK = 2**19
ALGORITHMS = {32: "md5", 40: "sha1", 64: "sha256", 128: "sha512"}
"""The hash that a checksum is, by its number of hexadecimal digits."""

_SILENCE = 60  # seconds after which a connection counts as broken
_FIRST_PATIENCE = 5  # seconds, since a server that has never answered may not exist
_PASSING = (408, 429, 500, 502, 503, 504)
_EMPTY_REPLIES = 5
_HEAD = 512  # bytes that tell what kind of file it is
_WORTH_A_REQUEST = 2**20  # a shorter way ahead is read and dropped


class Part(NamedTuple):
    """A file that has been looked up. Only a server that `seeks` sends any range of it."""

    address: Uri
    size: int | None
    seeks: bool
    head: bytes


def is_web(address: Uri) -> bool:
    return address.startswith(("http://", "https://"))


def _cause(error: BaseException) -> str:
    """Name the innermost failure, as the messages around it quote the address and its secrets."""
    while inner := error.__cause__ or error.__context__:
        error = inner
    return getattr(error, "strerror", None) or type(error).__name__


def _request(address: Uri, offset: int) -> requests.Response:
    """Ask for a file from `offset` on, and wait through an outage as for object storage."""
    shown = without_secrets(address)
    headers = {"Accept-Encoding": "identity", "Range": f"bytes={offset}-"}

    def ask() -> requests.Response:
        try:
            reply = requests.get(address, headers=headers, stream=True, timeout=_SILENCE)
        except (requests.RequestException, ValueError) as error:
            is_passing = isinstance(error, requests.ConnectionError | requests.Timeout)
            if is_passing and not isinstance(error, requests.exceptions.SSLError):
                raise ConnectionError(0, _cause(error)) from None
            raise DataError(f"{shown}: cannot be fetched ({_cause(error)})") from None
        if reply.ok:
            return reply
        reply.close()
        answer = f"the server answers {reply.status_code} {reply.reason}"
        if reply.status_code in _PASSING:
            raise ConnectionError(0, answer)
        raise DataError(f"{shown}: {answer}")

    return retry.patiently(shown, "download", ask)


def _whole_size(reply: requests.Response) -> int | None:
    text = reply.headers.get("Content-Range") or reply.headers.get("Content-Length", "")
    return int(size) if (size := text.rpartition("/")[2]).isdigit() else None


def look_up(address: Uri) -> Part:
    """Find a file's size and its first bytes. Raises `DataError` if it is not there."""
    if is_web(address):
        with retry.at_most(_FIRST_PATIENCE), _request(address, 0) as reply:
            part = Part(address, _whole_size(reply), reply.status_code == 206, b"")
    elif storage.is_file(address):
        part = Part(address, storage.stat(address).size, True, b"")
    else:
        raise DataError(f"{address}: no such file")
    with io.BufferedReader(Download([part]), _HEAD) as file:
        return part._replace(head=file.read(_HEAD))


class Download(io.RawIOBase):
    """The parts of a file, end to end. A broken connection is taken up where it broke.

    `tick` is told of the bytes that arrive. With a `checksum`, all that is read in order from
    the start is hashed on the way.
    """

    def __init__(
        self,
        parts: Sequence[Part],
        tick: Callable[[int], None] = lambda count: None,
        checksum: str = "",
    ) -> None:
        self._parts, self._tick, self._checksum = parts, tick, checksum
        self._hash = hashlib.new(ALGORITHMS[len(checksum)]) if checksum else None
        self._at = self._hashed = 0
        self._stream: Any = None
        self._streaming: tuple[Part | None, int] = (None, 0)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        size = sum(part.size or 0 for part in self._parts)
        if (place := offset + (0, self._at, size)[whence]) < 0:
            raise OSError("cannot seek before the start")
        self._at = place
        return place

    def close(self) -> None:
        self._hang_up()
        super().close()

    def _hang_up(self) -> None:
        if self._stream is not None:
            self._stream.close()
        self._stream, self._streaming = None, (None, 0)

    def _connect(self, part: Part, offset: int) -> int:
        """Open a stream at `offset` or before it, and return where."""
        self._hang_up()
        if not is_web(part.address):
            with storage.reading(part.address):
                self._stream = storage.open_file(part.address)
            return self._stream.seek(offset)
        reply = _request(part.address, offset)
        self._stream = reply.raw
        if _whole_size(reply) != part.size:
            raise DataError(f"{without_secrets(part.address)}: it changed while it was read")
        return offset if reply.status_code == 206 else 0

    def _read_part(self, part: Part, offset: int, length: int) -> bytes:
        current, at = self._streaming
        if current is not part or offset < at or (part.seeks and offset > at + _WORTH_A_REQUEST):
            at = self._connect(part, offset)
        while at < offset and (dropped := self._stream.read(min(offset - at, CHUNK))):
            at += len(dropped)
        data = self._stream.read(length)
        self._streaming = (part, at + len(data))
        if not data and part.size is not None:
            raise ConnectionError(0, "the reply ends early")
        return data

    def readinto(self, buffer: Any) -> int:
        offset = self._at
        for part in self._parts:
            if part.size is None or offset < part.size:
                break
            offset -= part.size
        else:
            return 0
        for tries in range(1, _EMPTY_REPLIES + 1):
            try:
                data = self._read_part(part, offset, len(buffer))
                break
            except (OSError, urllib3.exceptions.HTTPError) as error:
                self._hang_up()
                shown, broke = without_secrets(part.address), f"the download broke at byte {offset}"
                if tries == _EMPTY_REPLIES:
                    raise OutageError(shown, f"{broke}: {_cause(error)}") from None
                progress.say(f"{shown}: {broke}; resuming")
        if self._hash and self._at == self._hashed:
            self._hash.update(data)
            self._hashed += len(data)
        buffer[: len(data)] = data
        self._at += len(data)
        self._tick(len(data))
        return len(data)

    def matches(self) -> bool:
        """Read what has not been hashed yet, and tell whether the whole has the checksum."""
        if self._hash is None:
            return True
        self.seek(self._hashed)
        while self.read(CHUNK):
            pass
        return self._hash.hexdigest() == self._checksum
