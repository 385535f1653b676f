"""Requests to object storage. Each outlasts an outage, or fails with a clear error.

`storage` is the interface to these, and gives them pyarrow's file system for their bucket.
"""

import contextlib
import datetime
import errno
import functools
import io
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

from beatssl.common.storage import retry
from beatssl.common.storage.faults import as_os_error, explained, no_such_bucket
from beatssl.common.units import Seconds, Uri
from beatssl.errors import BeatsslError, ConfigError

Value = TypeVar("Value")

_SILENCE: Seconds = 10.0  # after which a connection counts as hung
# The client's own quick repeats save a long listing or upload from starting all over again.
_QUICK_REPEATS = 2
_GOOGLE_REPEATS: Seconds = 1.0  # by default its client would go on for 15 minutes


@functools.cache
def client(root: str, process: int) -> Any:
    """Make pyarrow's file system for a bucket, once in each process.

    A forked child must neither use nor close its parent's connections.
    """
    from pyarrow import ArrowException, fs

    try:
        if root.startswith(("gs://", "gcs://")):
            return fs.GcsFileSystem(retry_time_limit=datetime.timedelta(seconds=_GOOGLE_REPEATS))
        system = retry.patiently(root, "open", lambda: fs.FileSystem.from_uri(root)[0])
    except (ArrowException, OSError) as error:
        raise ConfigError(f"{root}: cannot open this address ({error})") from error
    if system.type_name != "s3":
        return system
    # Only `from_uri` finds the region and the endpoint, and only the constructor takes the rest.
    # `background_writes` must stay on and `allow_delayed_open` off: otherwise closing an upload
    # that has failed commits what there is of it.
    (found,) = system.__reduce__()[1]
    repeats = fs.AwsDefaultS3RetryStrategy(max_attempts=_QUICK_REPEATS)
    ours = {"connect_timeout": _SILENCE, "request_timeout": _SILENCE, "retry_strategy": repeats}
    return fs.S3FileSystem(**found | ours | {"proxy_options": None})


_known_buckets: set[str] = set()


class Object(NamedTuple):
    """A file or folder at `uri`, which is `path` in pyarrow's file `system`."""

    uri: Uri
    system: Any
    path: str

    @property
    def is_googles(self) -> bool:
        return bool(self.system.type_name == "gcs")

    def request(self, verb: str, call: Callable[[], Value]) -> Value:
        try:
            value = retry.patiently(self.uri, verb, as_os_error()(call))
        except OSError as error:
            if isinstance(meaning := explained(self.uri, verb, error), FileNotFoundError):
                self._require_bucket()
            raise meaning from None
        retry.note_answer(self.uri)
        return value

    def bucket_type(self) -> str | None:
        """Look up the bucket, and return pyarrow's name for its type, such as `NotFound`.

        Returns None if we may not ask: credentials can be limited to some of a bucket's folders.
        """
        look = as_os_error()(lambda: self.system.get_file_info(self.path.split("/")[0]))
        with contextlib.suppress(OSError):
            return str(retry.patiently(self.uri, "inspect", look, may_be_refused=True).type.name)
        return None

    def _require_bucket(self) -> None:
        """Raise `AccessError` if the bucket is missing, which pyarrow takes for empty."""
        if (root := "/".join(self.uri.split("/")[:3])) not in _known_buckets:
            if self.bucket_type() == "NotFound":
                raise no_such_bucket(self.uri)
            _known_buckets.add(root)

    def info(self) -> Any:
        info = self.request("inspect", lambda: self.system.get_file_info(self.path))
        if info.type.name == "NotFound":
            self._require_bucket()
        return info

    def kind(self) -> str:
        """Tell whether this is a `File`, a `Directory` or `NotFound`."""
        kind = str(self.info().type.name)
        # Google's client says that a folder is not found when its search of the folder fails.
        if kind == "NotFound" and self.is_googles and self.listing(recursive=False):
            return "Directory"
        return kind

    def listing(self, *, recursive: bool) -> list[Any]:
        """List the folder whole: a page that fails never leaves a listing short."""
        from pyarrow import fs

        selector = fs.FileSelector(self.path, recursive=recursive, allow_not_found=True)
        if not (found := self.request("list", lambda: self.system.get_file_info(selector))):
            self._require_bucket()
        return found

    def read(self) -> bytes:
        def whole() -> bytes:
            with self.system.open_input_file(self.path) as file:
                return file.read()

        return self.request("read", whole)

    def write(self, data: bytes | memoryview, check: Callable[[], None]) -> None:
        """Upload `data`. `check` comes before each try, and may forbid it by raising."""

        def upload() -> None:
            with self.system.open_output_stream(self.path, compression=None) as stream:
                stream.write(data)

        def attempt() -> None:
            check()
            # Ctrl-C reaches only the main thread, where it would commit an unfinished object.
            with ThreadPoolExecutor(1) as pool:
                pool.submit(upload).result()

        self.request("write", attempt)

    def remove(self) -> None:
        if (kind := self.kind()) != "NotFound":
            delete = self.system.delete_file if kind == "File" else self.system.delete_dir
            with contextlib.suppress(FileNotFoundError):  # an earlier try has deleted it
                self.request("delete", lambda: delete(self.path))


class Ranges:
    """An open object, which threads may read at once. It holds a client but no connection."""

    def __init__(self, source: Object) -> None:
        self._source = source
        self._file, self.size = source.request("read", self._open)
        if source.is_googles:  # whose open file is a download that has begun
            self._file = None

    def _open(self) -> tuple[Any, int]:
        file = self._source.system.open_input_file(self._source.path)
        return file, file.size()

    def read(self, offset: int, length: int) -> bytes:
        """Read `length` bytes at `offset`, or fewer at the end of the object."""
        tried = False

        def attempt() -> bytes:
            nonlocal tried
            file, size = self._file, self.size
            # pyarrow reports any refusal of a small range as an internal failure.
            if tried or file is None:
                file, size = self._open()
            if size != self.size:
                raise OSError(errno.ESTALE, "it changed while it was read", self._source.uri)
            tried = True
            return file.read_at(length, offset)

        return self._source.request("read", attempt) if offset < self.size and length else b""


class Reader(io.RawIOBase):
    """An object as a seekable file. A read that fails is repeated from where it began."""

    def __init__(self, source: Object) -> None:
        self._ranges, self._at = Ranges(source), 0
        self._failure: BeatsslError | None = None

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if (place := offset + (0, self._at, self._ranges.size)[whence]) < 0:
            raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))
        self._at = place
        return place

    def read(self, size: int | None = -1) -> bytes:
        if self._failure:  # a decoder asks again, and would wait as long each time
            raise self._failure
        left = max(self._ranges.size - self._at, 0)
        try:
            data = self._ranges.read(
                self._at, left if size is None or size < 0 else min(size, left)
            )
        except BeatsslError as error:
            self._failure = error
            raise
        self._at += len(data)
        return data

    def readall(self) -> bytes:
        return self.read()

    def readinto(self, buffer: Any) -> int:
        data = self.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)
