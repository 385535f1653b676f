"""The identity of an audio file's content."""

import contextlib
import hashlib
import itertools
import os
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from beatssl.audio.decode import stream_audio
from beatssl.audio.faults import reading_audio
from beatssl.common import storage
from beatssl.common.machine import cache_folder
from beatssl.common.storage.retry import IOPool
from beatssl.common.units import Uri
from beatssl.errors import BeatsslError

_BLOCK_BYTES = 64 * 2**20
_BLOCKS_A_MESSAGE = 24  # each message from the decoder's process costs a switch of processes
_FILES_AT_ONCE = 8
_WORTH_KEEPING = 200  # files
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
    """Hash files, several at a time, and return the digests by path.

    Those of a large set are kept in the user's cache, until a file's size or time changes.
    """
    paths = sorted(set(paths))
    kept, known = os.path.join(cache_folder(), "digests.json"), {}
    if is_large := len(paths) >= _WORTH_KEEPING:
        with contextlib.suppress(BeatsslError):  # the cache only saves time
            known = storage.read_json(kept)

    def record(path: Uri) -> list[Any]:
        state = list(storage.stat(path)[1:]) if is_large else []
        recalled = any(state) and known.get(path, [])[1:] == state
        return known[path] if recalled else [digest_file(path)[0], *state]

    with IOPool(_FILES_AT_ONCE) as pool:
        records = dict(zip(paths, pool.map(record, paths), strict=True))
    if is_large and known | records != known:
        with contextlib.suppress(BeatsslError):
            storage.write_json(kept, known | records)
    return {path: record[0] for path, record in records.items()}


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
