"""Files behind one interface, whether they are local or on object storage.

Local paths use the standard library; pyarrow is imported only for a remote address.
"""

import contextlib
import functools
import json
import mmap
import os
import posixpath
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, BinaryIO, NamedTuple

from beatssl.common.units import Uri
from beatssl.errors import ConfigError, DataError


class Entry(NamedTuple):
    """A file found by `walk` or `stat`. `modified` is in nanoseconds."""

    path: Uri
    size: int
    modified: int


def is_remote(uri: Uri) -> bool:
    return "://" in uri and not uri.startswith("file://")


def absolute(uri: Uri | os.PathLike[str]) -> Uri:
    """The form of `uri` that means the same in any working directory."""
    text = os.fspath(uri)
    if is_remote(text):
        return text.rstrip("/")
    return os.path.abspath(os.path.expanduser(text.removeprefix("file://")))


def join(uri: Uri, *names: str) -> Uri:
    return posixpath.join(uri, *names)


def _bucket(root: str) -> Any:
    return _client(root, os.getpid())


@functools.cache
def _client(root: str, process: int) -> Any:
    """One for each process: a forked child must neither use nor close its parent's connections."""
    from pyarrow import ArrowException, fs

    try:
        return fs.FileSystem.from_uri(root)[0]
    except (ArrowException, OSError) as error:
        raise ConfigError(f"{root}: cannot open this address ({error})") from error


def filesystem(uri: Uri) -> tuple[Any, str]:
    """The pyarrow file system of `uri`, and the path inside it."""
    if not is_remote(uri):
        from pyarrow import fs

        return fs.LocalFileSystem(), absolute(uri)
    # Only the bucket is parsed as a URI: object names may hold spaces, '#', '?' and '%'.
    scheme, path = uri.split("://", 1)
    return _bucket(f"{scheme}://{path.split('/')[0]}"), path


def _remote_type(uri: Uri) -> str:
    system, path = filesystem(uri)
    return str(system.get_file_info(path).type.name)


def is_file(uri: Uri) -> bool:
    return _remote_type(uri) == "File" if is_remote(uri) else os.path.isfile(uri)


def is_dir(uri: Uri) -> bool:
    return _remote_type(uri) == "Directory" if is_remote(uri) else os.path.isdir(uri)


def stat(uri: Uri) -> Entry:
    """Size and modification time; both 0 for a file that is gone or a dangling link."""
    if is_remote(uri):
        system, path = filesystem(uri)
        info = system.get_file_info(path)
        return Entry(uri, info.size or 0, info.mtime_ns or 0)
    try:
        status = os.stat(uri)
    except OSError:
        return Entry(uri, 0, 0)
    return Entry(uri, status.st_size, status.st_mtime_ns)


def walk(uri: Uri, *, recursive: bool = True) -> Iterator[Entry]:
    """Every file under a folder, in no fixed order; nothing if the folder does not exist."""
    if is_remote(uri):
        from pyarrow import fs

        system, path = filesystem(uri)
        selector = fs.FileSelector(path, recursive=recursive, allow_not_found=True)
        for info in system.get_file_info(selector):
            if info.is_file:
                yield Entry(uri.removesuffix(path) + info.path, info.size, info.mtime_ns or 0)
        return
    visited: set[str] = set()
    for folder, subfolders, names in os.walk(uri, followlinks=True, onerror=_unless_missing):
        real = os.path.realpath(folder)
        if real not in visited:  # a link may lead back to a folder above it
            yield from (stat(os.path.join(folder, name)) for name in names)
        subfolders[:] = sorted(subfolders) if recursive and real not in visited else []
        visited.add(real)


def _unless_missing(error: OSError) -> None:
    if not isinstance(error, FileNotFoundError | NotADirectoryError):
        raise DataError(f"{error.filename}: cannot list this folder ({error.strerror})")


def open_file(uri: Uri) -> BinaryIO:
    """A seekable reader. Raises `OSError`."""
    if is_remote(uri):
        system, path = filesystem(uri)
        return system.open_input_file(path)
    return open(uri, "rb")


def read_bytes(uri: Uri) -> bytes:
    try:
        with open_file(uri) as file:
            return file.read()
    except OSError as error:
        raise DataError(f"{uri}: cannot read ({error.strerror or error})") from error


@functools.lru_cache(maxsize=2**16)
def _opened_object(uri: Uri, process: int) -> Any:
    """Opening costs a request, and an open object holds its process's client but no connection."""
    return open_file(uri)


def read_range(uri: Uri, offset: int, length: int) -> bytes:
    """Part of a file that is read often and does not change meanwhile. Raises `OSError`."""
    if is_remote(uri):
        return _opened_object(uri, os.getpid()).read_at(length, offset)
    with open(uri, "rb", buffering=0) as file:
        file.seek(offset)
        return file.read(length)


def write_bytes(uri: Uri, data: bytes | memoryview) -> None:
    """Replace a file in one step: a reader sees the old content or the new, never a part."""
    if is_remote(uri):
        with _naming_failures(uri):
            _upload(uri, data)
    else:
        with staged(uri) as file:
            file.write(data)


@contextlib.contextmanager
def staged(target: Uri) -> Iterator[BinaryIO]:
    """A seekable local file, which replaces `target` if the block ends without an error."""
    stage = _uploaded if is_remote(target) else _renamed
    with _naming_failures(target), stage(target) as file:
        yield file


@contextlib.contextmanager
def _naming_failures(target: Uri) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DataError(f"{target}: cannot write ({error.strerror or error})") from error


@contextlib.contextmanager
def _renamed(target: str) -> Iterator[BinaryIO]:
    folder = os.path.dirname(os.path.abspath(target))
    os.makedirs(folder, exist_ok=True)
    partial = os.path.join(folder, f".{uuid.uuid4().hex}.partial")
    try:
        with open(partial, "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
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
        mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        _upload(target, memoryview(mapped))


def _upload(uri: Uri, data: bytes | memoryview) -> None:
    def write() -> None:
        system, path = filesystem(uri)
        with system.open_output_stream(path, compression=None) as stream:
            stream.write(data)

    # Ctrl-C reaches only the main thread, where it would commit an unfinished object.
    with ThreadPoolExecutor(1) as pool:
        pool.submit(write).result()


def remove_partial_writes(folder: Uri) -> None:
    """Delete what killed writers left in a folder that nothing is writing to now."""
    for entry in () if is_remote(folder) else walk(folder, recursive=False):
        if entry.path.endswith(".partial"):
            with contextlib.suppress(FileNotFoundError):  # another worker was quicker
                os.remove(entry.path)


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
    if is_remote(uri):
        system, path = filesystem(uri)
        if is_file(uri):
            system.delete_file(path)
        elif is_dir(uri):
            system.delete_dir(path)
    elif os.path.isdir(uri):
        shutil.rmtree(uri)
    elif os.path.lexists(uri):
        os.remove(uri)


def require_unused(folder: Uri, purpose: str) -> None:
    """Refuse to start a store or a run among other files, which it might overwrite."""
    visible = (e for e in walk(folder) if not posixpath.basename(e.path).startswith("."))
    if is_file(folder) or any(visible):
        raise ConfigError(f"{folder}: is neither empty nor a {purpose}; choose another folder")
