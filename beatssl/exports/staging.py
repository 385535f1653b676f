"""Writing a file of any size so that it appears whole or not at all."""

import contextlib
import mmap
import os
import tempfile
import uuid
from collections.abc import Iterator
from typing import BinaryIO

from beatssl.common import storage
from beatssl.common.units import Uri
from beatssl.errors import DataError


@contextlib.contextmanager
def staged(target: Uri) -> Iterator[BinaryIO]:
    """A seekable local file, which replaces `target` if the block ends without an error."""
    try:
        with _uploaded(target) if storage.is_remote(target) else _renamed(target) as file:
            yield file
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
        storage.write_bytes(target, memoryview(mapped))
