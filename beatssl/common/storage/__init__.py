"""Files behind one interface, whether they are local or on object storage.

Local paths use the standard library; pyarrow is imported only for a remote address. Every
request to object storage is repeated through an outage, and raises `OutageError` after a long one.
"""

import contextlib
import errno
import functools
import json
import mmap
import os
import posixpath
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterable, Iterator
from stat import S_ISDIR, S_ISREG
from typing import Any, BinaryIO, NamedTuple, TypeVar, cast

from beatssl.common.storage import objects, retry
from beatssl.common.units import Uri
from beatssl.errors import ConfigError, DataError, OutageError

Value = TypeVar("Value")

# What a failing disk or network mount answers. It does not mean that the file is not there.
_MOUNT_FAULTS = (errno.EIO, errno.ESTALE, errno.ETIMEDOUT, errno.ENOTCONN, errno.EHOSTDOWN)
_DELETES_AT_ONCE = 16

guards: list[Callable[[Uri], None]] = []
"""Each is called before this process writes or deletes a file, and may forbid that by raising."""


class Entry(NamedTuple):
    """A file found by `walk` or `stat`. `modified` is in nanoseconds."""

    path: Uri
    size: int
    modified: int


def is_remote(uri: Uri) -> bool:
    return "://" in uri and not uri.startswith("file://")


def absolute(uri: Uri | os.PathLike[str]) -> Uri:
    """Convert `uri` to the form that means the same in any working directory.

    Ray deletes a submitted job's working directory. So there, a relative path to nothing that was
    shipped starts at the home folder.
    """
    text = os.fspath(uri)
    if is_remote(text):
        return text.rstrip("/")
    given = os.path.expanduser(text.removeprefix("file://"))
    path = os.path.abspath(given)
    if is_fleeting(path) and not os.path.lexists(path):
        return os.path.abspath(os.path.join(os.path.expanduser("~"), given))
    return path


def is_fleeting(path: Uri) -> bool:
    """Tell whether an absolute path lies in Ray's copy of a job's working directory."""
    return "/runtime_resources/working_dir_files/" in path


def join(uri: Uri, *names: str) -> Uri:
    return posixpath.join(uri, *names)


def _bucket(root: str) -> Any:
    return objects.client(root, os.getpid())


def filesystem(uri: Uri) -> tuple[Any, str]:
    """Return the pyarrow file system of `uri`, and the path inside it.

    Requests made through it do not wait through an outage.
    """
    if not is_remote(uri):
        from pyarrow import fs

        return fs.LocalFileSystem(), absolute(uri)
    # Only the bucket is parsed as a URI: object names may hold spaces, '#', '?' and '%'.
    scheme, path = uri.split("://", 1)
    return _bucket(f"{scheme}://{path.split('/')[0]}"), path


def _object(uri: Uri) -> objects.Object:
    return objects.Object(uri, *filesystem(uri))


def _mode(path: str) -> int:
    try:
        return os.stat(path).st_mode
    except (OSError, ValueError) as error:
        if getattr(error, "errno", None) in _MOUNT_FAULTS:
            raise
        return 0


def is_file(uri: Uri) -> bool:
    return _object(uri).info().is_file if is_remote(uri) else S_ISREG(_mode(uri))


def is_dir(uri: Uri) -> bool:
    return _object(uri).kind() == "Directory" if is_remote(uri) else S_ISDIR(_mode(uri))


def bucket_answers(uri: Uri) -> bool:
    """Whether the service behind a remote `uri` answers now. It is not waited for."""
    try:
        with retry.at_most(0):
            _object(uri).bucket_type()
    except OutageError:
        return False
    return True


def stat(uri: Uri) -> Entry:
    """Look up a file's size and modification time. Both are 0 if it is gone or a dangling link."""
    if is_remote(uri):
        info = _object(uri).info()
        return Entry(uri, info.size or 0, info.mtime_ns or 0)
    try:
        status = os.stat(uri)
    except OSError:
        return Entry(uri, 0, 0)
    return Entry(uri, status.st_size, status.st_mtime_ns)


def walk(uri: Uri, *, recursive: bool = True) -> Iterator[Entry]:
    """Yield every file under a folder, in no fixed order; nothing if the folder does not exist."""
    if is_remote(uri):
        source = _object(uri)
        for info in source.listing(recursive=recursive):
            if info.is_file:
                yield Entry(
                    uri.removesuffix(source.path) + info.path, info.size, info.mtime_ns or 0
                )
        return
    visited: set[str] = set()
    for folder, subfolders, names in os.walk(uri, followlinks=True, onerror=_unless_missing):
        real = os.path.realpath(folder)
        if real not in visited:  # a link may lead back to a folder above it
            yield from (stat(os.path.join(folder, name)) for name in names)
        subfolders[:] = sorted(subfolders) if recursive and real not in visited else []
        visited.add(real)


def names_in(uri: Uri) -> list[str]:
    """List the names of the files and folders that a folder holds."""
    if is_remote(uri):
        return [info.base_name for info in _object(uri).listing(recursive=False)]
    return os.listdir(uri)


def _unless_missing(error: OSError) -> None:
    if not isinstance(error, FileNotFoundError | NotADirectoryError):
        raise DataError(f"{error.filename}: cannot list this folder ({error.strerror})")


def open_file(uri: Uri) -> BinaryIO:
    """Open a file as a seekable reader. Raises `OSError`."""
    return cast(BinaryIO, objects.Reader(_object(uri))) if is_remote(uri) else open(uri, "rb")


@contextlib.contextmanager
def reading(uri: Uri) -> Iterator[None]:
    """Turns an `OSError` into a `DataError` that names the file."""
    try:
        yield
    except OSError as error:
        raise DataError(f"{uri}: cannot read ({error.strerror or error})") from error


def read_bytes(uri: Uri) -> bytes:
    with reading(uri):
        if is_remote(uri):
            return _object(uri).read()
        with open(uri, "rb") as file:
            return file.read()


@functools.lru_cache(maxsize=2**16)
def _opened_object(uri: Uri, process: int) -> objects.Ranges:
    """Open an object for ranged reads, once in each process, since opening costs a request."""
    return objects.Ranges(_object(uri))


def read_range(uri: Uri, offset: int, length: int) -> bytes:
    """Read part of a file that is read often and does not change meanwhile. Raises `OSError`."""
    if is_remote(uri):
        return _opened_object(uri, os.getpid()).read(offset, length)
    with open(uri, "rb", buffering=0) as file:
        file.seek(offset)
        return file.read(length)


def read_checked(uri: Uri, offset: int, length: int, parse: Callable[[bytes], Value]) -> Value:
    """Read a range of a file and `parse` it. Raises `DataError` if the file cannot be read.

    A `ValueError` from `parse` means damage, and is passed on only if a second reading agrees.
    """
    with reading(uri):
        with contextlib.suppress(ValueError):
            return parse(read_range(uri, offset, length))
        _opened_object.cache_clear()
        return parse(read_range(uri, offset, length))


def _before_changing(uri: Uri) -> None:
    for guard in tuple(guards):
        guard(uri)


def write_bytes(uri: Uri, data: bytes | memoryview) -> None:
    """Replace a file in one step: a reader sees the old content or the new, never a part."""
    if is_remote(uri):
        with _naming_failures(uri):
            _object(uri).write(data, lambda: _before_changing(uri))
    else:
        with staged(uri) as file:
            file.write(data)


@contextlib.contextmanager
def staged(target: Uri, *, durable: bool = True) -> Iterator[BinaryIO]:
    """Provide a seekable local file, which replaces `target` if the block ends without error.

    Unless it is `durable`, the disk is not waited for, and a power cut may leave it short.
    """
    stage = _uploaded(target) if is_remote(target) else _renamed(target, durable)
    with _naming_failures(target), stage as file:
        yield file


@contextlib.contextmanager
def _naming_failures(target: Uri) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DataError(f"{target}: cannot write ({error.strerror or error})") from error


@contextlib.contextmanager
def _renamed(target: str, durable: bool) -> Iterator[BinaryIO]:
    _before_changing(target)
    folder = os.path.dirname(os.path.abspath(target))
    os.makedirs(folder, exist_ok=True)
    partial = os.path.join(folder, f".{uuid.uuid4().hex}.partial")
    try:
        with open(partial, "wb") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        _before_changing(target)  # again, since the block may have taken long
        os.replace(partial, target)
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.remove(partial)


@contextlib.contextmanager
def _uploaded(target: Uri) -> Iterator[BinaryIO]:
    with tempfile.TemporaryFile() as file:
        yield file
        file.flush()
        # Mapped, it goes up in one write without being read into memory. It is unmapped with
        # its last reference, which the traceback of a failed write may hold.
        is_empty = os.fstat(file.fileno()).st_size == 0
        mapped = b"" if is_empty else mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        _object(target).write(memoryview(mapped), lambda: _before_changing(target))


def remove_partial_writes(folder: Uri) -> None:
    """Delete what killed writers left in a folder that nothing is writing to now."""
    for entry in () if is_remote(folder) else walk(folder, recursive=False):
        if entry.path.endswith(".partial"):
            with contextlib.suppress(FileNotFoundError):  # another worker was quicker
                remove(entry.path)


def write_text(uri: Uri, text: str) -> None:
    # File names that are not valid UTF-8 reach us as surrogates; write their bytes back.
    write_bytes(uri, text.encode("utf-8", "surrogateescape"))


def read_json(uri: Uri) -> Any:
    try:
        return json.loads(read_bytes(uri))
    except ValueError as error:
        raise DataError(f"{uri}: not valid JSON ({error})") from error


def write_json(uri: Uri, value: Any) -> None:
    write_text(uri, json.dumps(value, indent=2, allow_nan=False) + "\n")


def remove(uri: Uri) -> None:
    """Delete a file or a whole folder, if it exists."""
    _before_changing(uri)
    if is_remote(uri):
        _object(uri).remove()
    elif os.path.isdir(uri):
        shutil.rmtree(uri)
    elif os.path.lexists(uri):
        os.remove(uri)


def remove_all(uris: Iterable[Uri]) -> None:
    """Delete many files, several at a time."""
    with retry.IOPool(_DELETES_AT_ONCE) as pool:
        list(pool.map(remove, uris))


def require_unused(folder: Uri, purpose: str) -> None:
    """Refuse to start a store or a run among other files, which it might overwrite."""
    visible = (e for e in walk(folder) if not posixpath.basename(e.path).startswith("."))
    if is_file(folder) or any(visible):
        raise ConfigError(f"{folder}: is neither empty nor a {purpose}; choose another folder")
