"""Unpacks an archive as it arrives. A member appears under its name only whole and checked."""

import contextlib
import hashlib
import io
import lzma
import posixpath
import re
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import IO, Any, cast

from beatssl.common import progress, storage
from beatssl.common.units import Uri
from beatssl.errors import DataError
from beatssl.fetching.download import ALGORITHMS, CHUNK, Download
from beatssl.fetching.sources import Archive, parse_checksums

Sizes = dict[str, int]
Tick = Callable[[int], None]

_BUFFER = 2**15  # for the readers' small reads; a chunk goes past it without a copy
_LEAST_PIECE, _MOST_PIECES = 2**26, 256  # each piece of a zip reads its whole directory
# What the readers raise. An encrypted zip, or one of unknown compression, gives a RuntimeError.
_DAMAGE = (
    *(tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError),
    *(EOFError, OSError, RuntimeError),
)


class BadArchive(DataError):
    """Raised for an archive whose content is at fault. The caller adds its name."""


@contextlib.contextmanager
def _reading(what: str = "it") -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise BadArchive(f"{what} is cut short, damaged or unreadable ({error})") from None


class _Header(tarfile.TarInfo):
    """Makes a tar that stops before its end mark an error, where `tarfile` would just end."""

    @classmethod
    def fromtarfile(cls, tar: tarfile.TarFile) -> Any:
        try:
            return super().fromtarfile(tar)
        except tarfile.HeaderError as error:
            if type(error).__name__ == "EOFHeaderError":
                raise
            raise tarfile.ReadError(error) from None


@dataclass(frozen=True)
class Piece:
    """An archive, or some `members` of a zip, that one task unpacks into `folder`."""

    archive: Archive
    folder: Uri
    present: Sizes
    """The size of each file that the folder already holds."""
    size: int
    members: frozenset[str] | None = None
    checksums: Mapping[str, str] = field(default_factory=dict)

    def name_of(self, member: str) -> str:
        """Give a member's path in the folder, whose own name is not repeated."""
        steps = [step for step in re.split(r"[/\\]", member) if step not in ("", ".")]
        if ".." in steps or re.match(r"[/\\]|[A-Za-z]:[/\\]", member):
            raise BadArchive(f"the path of its member {member!r} leaves the folder")
        repeats = len(steps) > 1 and steps[0] == posixpath.basename(self.folder)
        return "/".join(steps[repeats:])

    def is_there(self, name: str, size: int) -> bool:
        """Tell whether a member is unpacked already. Raises if another file has its place."""
        if name in self.present and self.present[name] not in (size, 0):
            raise self._in_the_way(name)
        return self.present.get(name) == size  # a power cut may have left it empty

    def _in_the_way(self, name: str) -> DataError:
        return DataError(f"{self.folder}/{name} differs from its member; move that file away")

    def compare(self, name: str, member: IO[bytes]) -> None:
        with storage.open_file(storage.join(self.folder, name)) as file:
            while chunk := member.read(CHUNK):
                if file.read(len(chunk)) != chunk:
                    raise self._in_the_way(name)

    def write(self, name: str, member: IO[bytes], checksum: str | None) -> int:
        digest = hashlib.new(ALGORITHMS[len(checksum)]) if checksum else None
        with storage.staged(storage.join(self.folder, name), durable=False) as file:
            while True:
                with _reading(f"its member {name}"):
                    if not (chunk := member.read(CHUNK)):
                        break
                file.write(chunk)
                if digest:
                    digest.update(chunk)
            if digest and digest.hexdigest() != checksum:
                raise BadArchive(f"its member {name} does not have the published checksum")
            return file.tell()


def _check(download: Download) -> None:
    if not download.matches():
        raise BadArchive("it does not have the published checksum")


@contextlib.contextmanager
def _zip(piece: Piece, tick: Tick, checksum: str = "") -> Iterator[zipfile.ZipFile]:
    """Open a zip, whose directory is at its end. Where ranges cannot be had, all is downloaded."""
    with contextlib.ExitStack() as stack:
        download = stack.enter_context(Download(piece.archive.parts, tick, checksum))
        file: IO[bytes] = io.BufferedReader(download, _BUFFER)
        if not all(part.seeks for part in piece.archive.parts):
            copy = stack.enter_context(tempfile.TemporaryFile())
            try:
                shutil.copyfileobj(file, copy, CHUNK)
            except OSError as error:
                raise DataError(
                    f"{tempfile.gettempdir()}: cannot write ({error.strerror})"
                ) from None
            stack.enter_context(file)
            file = copy
        _check(download)
        with _reading():
            try:  # many programs write UTF-8 without saying so
                opened = zipfile.ZipFile(file, metadata_encoding="utf-8")
            except UnicodeDecodeError:
                opened = zipfile.ZipFile(file)
        yield opened


def _directory(piece: Piece, opened: zipfile.ZipFile) -> dict[str, zipfile.ZipInfo]:
    entries = sorted(opened.infolist(), key=lambda entry: entry.header_offset)
    named = [(piece.name_of(entry.filename), entry) for entry in entries]
    return {name: entry for name, entry in named if not entry.filename.endswith(("/", "\\"))}


def _own_checksums(opened: zipfile.ZipFile, entry: zipfile.ZipInfo | None) -> dict[str, str]:
    with _reading("its list of checksums"):
        return parse_checksums(opened.read(entry)) if entry else {}


def pieces_of(archive: Archive, folder: Uri, present: Sizes, tick: Tick) -> list[Piece]:
    """Divide an archive into tasks. Only a zip whose server sends ranges gives several."""
    whole = Piece(archive, folder, present, archive.size)
    if archive.kind != "zip" or not all(part.seeks for part in archive.parts):
        return [whole]
    with _zip(whole, tick, archive.checksum) as opened:
        directory = _directory(whole, opened)
        checksums = _own_checksums(opened, directory.get("checksums"))
    step, groups = max(_LEAST_PIECE, archive.size // _MOST_PIECES), dict[int, list[str]]()
    for name, entry in directory.items():
        groups.setdefault(entry.header_offset // step, []).append(name)
    return [
        Piece(
            archive,
            folder,
            {name: present[name] for name in names if name in present},
            sum(directory[name].compress_size for name in names),
            frozenset(names),
            {name: checksums[name] for name in names if name in checksums},
        )
        for names in groups.values()
    ]


def _unpack_zip(piece: Piece, tick: Tick) -> Sizes:
    sizes, is_whole = {}, piece.members is None
    with _zip(piece, tick, piece.archive.checksum * is_whole) as opened:
        directory = _directory(piece, opened)
        listed = _own_checksums(opened, directory.get("checksums")) if is_whole else piece.checksums
        for name, entry in directory.items():
            if piece.members is None or name in piece.members:
                sizes[name] = entry.file_size
                if not piece.is_there(name, entry.file_size):
                    with _reading(f"its member {name}"):
                        member = opened.open(entry)
                    piece.write(name, member, listed.get(name))
    return sizes


def _tar_files(piece: Piece, file: IO[bytes]) -> Iterator[tuple[str, int, Any]]:
    """Yield the name, size and content of each file. What is not read of it is passed over."""
    mode: Any = f"r:{piece.archive.kind}"
    with _reading(), tarfile.open(mode=mode, fileobj=file, tarinfo=_Header) as tar:
        while member := tar.next():
            name = piece.name_of(member.name)
            if member.isfile():
                yield name, member.size, cast(io.BufferedReader, tar.extractfile(member)).raw
            elif not member.isdir():
                progress.say(f"{piece.archive.name}: left out {name!r}, which is a link or device")
            vars(tar)["members"].clear()  # which would grow with the archive
        while tar.fileobj and tar.fileobj.read(CHUNK):  # a compressor's own check comes last
            pass


def _unpack_tar(piece: Piece, tick: Tick) -> Sizes:
    """Unpack a tar. Most of its checks come at its end, so a bad one takes its files back."""
    archive, sizes, written = piece.archive, {}, []
    listed = archive.member_checksums
    # A checksum of the whole needs every byte again, unless each member has one of its own.
    checksum = "" if any(name in piece.present for name in listed) else archive.checksum
    try:
        with io.BufferedReader(
            download := Download(archive.parts, tick, checksum), _BUFFER
        ) as file:
            for name, size, member in _tar_files(piece, file):
                sizes[name] = size
                if not piece.is_there(name, size):
                    piece.write(name, member, listed.get(name))
                    written.append(storage.join(piece.folder, name))
                elif checksum:  # an earlier try did not live to check it
                    with _reading():
                        piece.compare(name, member)
            _check(download)
        if lacking := sorted(listed.keys() - sizes.keys()):
            raise BadArchive(f"it lacks {lacking[0]}, which its makers list")
    except BadArchive:
        storage.remove_all(written)
        raise
    return sizes


def unpack(piece: Piece, tick: Tick = lambda count: None) -> Sizes:
    """Write what the folder lacks of a piece, and return the size of each of its files."""
    archive = piece.archive
    if archive.kind != "file":
        return (_unpack_zip if archive.kind == "zip" else _unpack_tar)(piece, tick)
    if archive.name in piece.present:  # its makers may have corrected it since
        return {archive.name: piece.present[archive.name]}
    with io.BufferedReader(Download(archive.parts, tick)) as file:
        return {archive.name: piece.write(archive.name, file, None)}
