"""The record of the files that `track` wrote, which tells them from a user's own.

Each such file has a small record in the hidden folder `.beatssl` beside it. No two files share
one, so any number of processes can write into a folder.
"""

import hashlib
import io
import json
import posixpath
import shutil
import unicodedata
from collections.abc import Iterable
from typing import IO, Any, NamedTuple

from beatssl.common import storage
from beatssl.common.units import Uri

FOLDER = ".beatssl"


class Record(NamedTuple):
    digest: str
    """Of the file as it was written."""
    origin: dict[str, Any]
    """What it was made from, in the writer's own terms."""


def _place(uri: Uri) -> Uri:
    folder, name = posixpath.split(uri)
    key = unicodedata.normalize("NFC", name).encode("utf-8", "surrogateescape")
    return storage.join(folder, FOLDER, hashlib.sha256(key).hexdigest()[:24])


def _read(place: Uri) -> Record | None:
    try:
        fields = json.loads(storage.read_bytes(place))
        return Record(str(fields["digest"]), dict(fields["origin"]))
    except (ValueError, KeyError, TypeError):
        return None  # a damaged record vouches for nothing


def _digest(file: Any) -> str:
    state = hashlib.sha256()
    while block := file.read(2**20):
        state.update(block)
    return state.hexdigest()


def digest(uri: Uri) -> str:
    """Hash a file as its record does."""
    with storage.reading(uri), storage.open_file(uri) as file:
        return _digest(file)


def record_of(uri: Uri) -> Record | None:
    """Read the record of the last file that was written to `uri`, if there is one."""
    return _read(place) if storage.is_file(place := _place(uri)) else None


def keep(uri: Uri, record: Record) -> None:
    """Store the record of `uri`."""
    fields = {"name": posixpath.basename(uri), **record._asdict()}
    storage.write_text(_place(uri), json.dumps(fields) + "\n")


def write(uri: Uri, content: IO[bytes], origin: dict[str, Any]) -> None:
    """Replace `uri` in one step with all of `content`, and record it.

    The record comes first, so no interruption leaves a result that passes for a user's file.
    """
    content.seek(0)
    keep(uri, Record(_digest(content), origin))
    if not content.seek(0, io.SEEK_END):
        storage.write_bytes(uri, b"")  # which cannot be staged for object storage
        return
    content.seek(0)
    with storage.staged(uri) as file:
        shutil.copyfileobj(content, file)


def unchanged(uris: Iterable[Uri]) -> set[Uri]:
    """Return those of the files that `track` wrote and nobody has changed, even if renamed."""
    digests: dict[Uri, set[str]] = {}
    found = set()
    for uri in uris:
        if (folder := posixpath.dirname(uri)) not in digests:
            places = storage.walk(storage.join(folder, FOLDER), recursive=False)
            digests[folder] = {record.digest for each in places if (record := _read(each.path))}
        if digests[folder] and digest(uri) in digests[folder]:
            found.add(uri)
    return found
