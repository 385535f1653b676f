"""The identity of an audio file's content."""

import hashlib
import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from beatssl.audio.decode import stream_audio
from beatssl.audio.faults import reading_audio
from beatssl.common import storage
from beatssl.common.storage.retry import IOPool
from beatssl.common.units import Uri

_BLOCK_BYTES = 64 * 2**20
_BLOCKS_A_MESSAGE = 24  # each message from the decoder's process costs a switch of processes
_FILES_AT_ONCE = 8
_DIGITS = 24  # a collision among a billion files has odds of 1 in 10^11


def digest_file(path: Uri) -> tuple[str, bytes | None]:
    """Hash a file, and return the digest with its bytes if they are few enough to keep."""
    with reading_audio(path), storage.open_file(path) as file:
        head: bytes | None = file.read(_BLOCK_BYTES)
        state = hashlib.sha256(head or b"")
        while block := file.read(_BLOCK_BYTES):
            state.update(block)
            head = None
    return state.hexdigest()[:_DIGITS], head


def digests_of(paths: Iterable[Uri]) -> dict[Uri, str]:
    """Hash files, several at a time, and return the digests by path."""
    paths = sorted(set(paths))
    with IOPool(_FILES_AT_ONCE) as pool:
        return dict(zip(paths, pool.map(lambda path: digest_file(path)[0], paths), strict=True))


def digest_then_audio(path: Uri, rate: int | None) -> Iterator[Any]:
    """Read a file once, and yield its digest and then blocks of its audio at `rate`.

    With no `rate`, the bytes that `digest_file` kept follow the digest instead.
    """
    digest, data = digest_file(path)
    yield digest
    if rate is None:
        yield data
        return
    blocks = stream_audio(path, rate, data=data)
    while joined := list(itertools.islice(blocks, _BLOCKS_A_MESSAGE)):
        yield np.concatenate(joined)
