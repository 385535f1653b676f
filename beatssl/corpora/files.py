"""Which files under a folder count, and what they are called."""

import functools
import os
import posixpath
import re
from collections import Counter
from collections.abc import Collection, Iterable

from beatssl.common import storage
from beatssl.common.units import Uri
from beatssl.errors import DataError
from beatssl.fetching import UNFINISHED

AUDIO_EXTENSIONS = (
    *(".wav", ".wave", ".w64", ".rf64", ".flac", ".aif", ".aiff", ".aifc", ".au", ".snd", ".caf"),
    *(".wv", ".ape", ".mp3", ".ogg", ".oga", ".opus", ".m4a", ".m4b", ".mp4", ".aac", ".mp2"),
    *(".wma", ".webm", ".mka", ".mpc", ".ac3", ".tta"),
    *(".mkv", ".mov", ".avi", ".m4v", ".mpg", ".mpeg", ".m2ts", ".flv", ".wmv", ".3gp"),
    *(".mts", ".ogv"),
)
"""Lossless formats first and video last: the order of preference among copies of one track."""

_HIDDEN = re.compile(r"(^|/)\.[^.\d\s]")
_KINDS_NAMED = 6
_ARCHIVE = re.compile(r"\.(zip|tar|tgz|tar\.(gz|bz2|xz|zst)|7z|rar)(\.\d+)?$", re.IGNORECASE)


def is_audio(name: str) -> bool:
    return name.lower().endswith(AUDIO_EXTENSIONS)


def archive_hint(names: Iterable[str]) -> str:
    """Give advice to end a message about missing files, if some of `names` are archives."""
    archives = sorted(filter(_ARCHIVE.search, names))
    if len(archives) > 1:
        return f"; unpack its {len(archives)} archives first, such as {archives[0]}"
    return f"; unpack the archive {archives[0]} first" if archives else ""


def _extension(name: str) -> str:
    """Give a file's extension in lower case, even if its stem is nothing but dots."""
    _, dot, extension = posixpath.basename(name).rpartition(".")
    return dot and dot + extension.lower()


def without_extension(name: str) -> str:
    return posixpath.splitext(name)[0]


def preferred(names: Iterable[str], extensions: tuple[str, ...]) -> str:
    """Choose the name whose extension comes first in `extensions`."""
    return min(names, key=lambda n: (extensions.index(_extension(n)), n))


def format_rank(audio: str) -> tuple[int, str]:
    """Sorts the copies of a track with the best format first."""
    return AUDIO_EXTENSIONS.index(_extension(audio)), audio


def parent(uri: Uri) -> Uri:
    """Give the folder that holds `uri`. A bucket, like `/`, is its own parent."""
    return uri if storage.is_remote(uri) and uri.count("/") == 2 else posixpath.dirname(uri)


class RealPaths:
    """Follows the links in paths. It asks the disk once for each folder, not for each file."""

    def __init__(self) -> None:
        self._real = functools.cache(lambda f: f if storage.is_remote(f) else os.path.realpath(f))
        self._links = functools.cache(_links_in)

    def in_real_folder(self, uri: Uri) -> Uri:
        """Follow the links among a file's folders."""
        folder, _, name = uri.rpartition("/")
        return f"{self._real(folder)}/{name}" if folder else uri

    def __call__(self, uri: Uri) -> Uri:
        is_link = uri in self._links(uri.rpartition("/")[0])
        return os.path.realpath(uri) if is_link else self.in_real_folder(uri)

    def folders_of(self, files: Collection[Uri]) -> set[Uri]:
        """List the folders that hold `files`, both as given and where their links lead."""
        given = {file.rpartition("/")[0] or "/" for file in files}
        links = {link for folder in given for link in self._links(folder) if link in files}
        return given | set(map(self._real, given)) | {parent(self(link)) for link in links}


def _links_in(folder: Uri) -> set[Uri]:
    if storage.is_remote(folder):
        return set()
    try:
        with os.scandir(folder or "/") as entries:
            return {entry.path for entry in entries if entry.is_symlink()}
    except (FileNotFoundError, NotADirectoryError, PermissionError):
        return set()


def is_hidden(name: str) -> bool:
    """Tell whether a relative path is or lies in a hidden file, such as `._a.wav` or `.git/a`.

    A title such as `...And Then` or `.38 Special` begins with a dot, but is not hidden.
    """
    return bool(_HIDDEN.search(name))


def all_files(root: Uri, *, recursive: bool = True) -> dict[str, storage.Entry]:
    """List the files under an absolute `root` by relative name. An unfinished fetch is refused."""
    start = len(root.rstrip("/")) + 1
    files = {entry.path[start:]: entry for entry in storage.walk(root, recursive=recursive)}
    for mark in (entry.path for name, entry in files.items() if name.endswith(UNFINISHED)):
        raise DataError(
            f"{mark}: `beatssl fetch` has not finished this folder; run it again, or delete this "
            "file to use what is there"
        )
    return files


def visible_files(root: Uri, *, recursive: bool = True) -> dict[str, storage.Entry]:
    """List the files under an absolute `root` by relative name, without hidden ones."""
    files = all_files(root, recursive=recursive)
    return {name: entry for name, entry in files.items() if not is_hidden(name)}


def describe_skipped(names: Iterable[str]) -> str:
    """Count the files that are not taken as audio, by their cause; empty if there are none."""
    hidden, others = [], Counter[str]()
    for name in names:
        if is_hidden(name):
            hidden.append(name)
        elif not is_audio(name):
            others[_extension(name) or "no extension"] += 1
    causes = []
    if hidden:
        example = min(hidden, key=lambda name: (not is_audio(name), "/._" in f"/{name}", name))
        causes.append(f"{len(hidden)} hidden, such as {example}")
    if others:
        kinds = [f"{count} {kind}" for kind, count in others.most_common(_KINDS_NAMED)]
        more = ", ..." if len(others) > _KINDS_NAMED else ""
        causes.append(f"{others.total()} not named as audio ({', '.join(kinds)}{more})")
    return "; ".join(causes)
