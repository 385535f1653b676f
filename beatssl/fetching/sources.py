"""What there is to fetch: the published corpora by name, and any archive by its address."""

import posixpath
import re
import urllib.parse
from collections.abc import Mapping
from dataclasses import dataclass, field

from beatssl.common import storage
from beatssl.common.secrets import without_secrets
from beatssl.common.storage.retry import IOPool
from beatssl.common.units import Uri
from beatssl.errors import ConfigError, DataError, StorageError
from beatssl.fetching import LICENCES
from beatssl.fetching.download import ALGORITHMS, Download, Part, is_web, look_up

_FMA = "https://os.unil.cloud.switch.ch/fma"
_MAGNATAGATUNE = "https://mirg.city.ac.uk/datasets/magnatagatune"
_JAMENDO_AUDIO = "https://cdn.freesound.org/mtg-jamendo/raw_30s"
_JAMENDO_LISTS = "https://raw.githubusercontent.com/MTG/mtg-jamendo-dataset/master"
_JAMENDO_TABLES = (
    "audio_licenses.txt",
    "data/raw_30s.tsv",
    *(f"data/autotagging_{tags}.tsv" for tags in ("genre", "instrument", "moodtheme", "top50tags")),
    *(f"data/splits/split-0/autotagging-{part}.tsv" for part in ("train", "validation", "test")),
)
NAMES = (
    *(f"fma_{size}" for size in ("small", "medium", "large", "full", "metadata")),
    *("jamendo", "jamendo_low", "magnatagatune"),
)

_SUFFIX = re.compile(r"(\.zip|\.tar|\.tar\.\w+|\.t[gbx]z2?)(\.001)?$", re.IGNORECASE)
_MAGIC = {b"PK": "zip", b"\x1f\x8b": "gz", b"BZh": "bz2", b"\xfd7zXZ": "xz"}
_LOOKS_AT_ONCE = 4


@dataclass(frozen=True)
class Archive:
    """A published file. Its `kind` is zip, tar, a tar's compression, or `file` to copy it as is."""

    name: str
    parts: tuple[Part, ...]
    kind: str
    checksum: str = ""
    member_checksums: Mapping[str, str] = field(default_factory=dict)

    @property
    def size(self) -> int:
        """Bytes to download, or 0 if the server does not say."""
        return sum(part.size or 0 for part in self.parts)


@dataclass(frozen=True)
class Source:
    """Archives that unpack into one folder, which is called `name`."""

    name: str
    licence: str
    archives: tuple[Archive, ...]


def parse_checksums(text: bytes) -> dict[str, str]:
    """Read a list as `sha1sum` and its kin write it, into each file's checksum."""
    lines = re.findall(
        r"^([0-9a-fA-F]+) [ *]?(?:\./)?(.+?)\r?$", text.decode("utf-8-sig", "replace"), re.M
    )
    return {name: checksum.lower() for checksum, name in lines if len(checksum) in ALGORITHMS}


def _archive(address: Uri, checksum: str = "", members: Mapping[str, str] | None = None) -> Archive:
    """Look up an archive. After a part that ends in `.001` come `.002` and so on."""
    path, query = re.split(r"(?=\?|$)", address, maxsplit=1) if is_web(address) else (address, "")
    name, parts = urllib.parse.unquote(posixpath.basename(path)), [look_up(address)]
    while path.endswith(".001") and parts[-1].size:
        try:
            parts.append(look_up(f"{path[:-3]}{len(parts) + 1:03d}{query}"))
        except StorageError:
            raise
        except DataError:  # that was the last
            break
    head = parts[0].head
    kinds = [kind for magic, kind in _MAGIC.items() if head.startswith(magic)]
    if not (kind := "tar" if head[257:262] == b"ustar" else "".join(kinds)):
        raise DataError(f"{without_secrets(address)}: is neither a zip nor a tar archive")
    return Archive(posixpath.basename(name), tuple(parts), kind, checksum, members or {})


def _table(address: Uri, name: str) -> Archive:
    return Archive(name, (look_up(address),), "file")


def _at(site: str, path: str, mirror: Uri | None) -> Uri:
    return storage.join(mirror, posixpath.basename(path)) if mirror else f"{site}/{path}"


def _jamendo(quality: str, mirror: Uri | None) -> tuple[Archive, ...]:
    """Read the makers' lists of tars and tracks. The tar `...-07.tar` holds the folder `07`."""

    def listed(what: str) -> dict[str, str]:
        address = _at(_JAMENDO_LISTS, f"data/download/raw_30s_{quality}_sha256_{what}.txt", mirror)
        with Download([look_up(address)]) as file:
            checksums = parse_checksums(text := file.readall())
        if not checksums or 2 * len(checksums) != len(text.split()):
            raise DataError(f"{without_secrets(address)}: is not a list of checksums and names")
        return checksums

    tars, tracks = listed("tars"), listed("tracks")

    def tar(name: str) -> Archive:
        folder = name.removesuffix(".tar").rpartition("-")[2]
        own = {track: value for track, value in tracks.items() if track.startswith(f"{folder}/")}
        return _archive(_at(_JAMENDO_AUDIO, f"{quality}/{name}", mirror), tars[name], own)

    tables = [_table(_at(_JAMENDO_LISTS, name, mirror), name) for name in _JAMENDO_TABLES]
    with IOPool(_LOOKS_AT_ONCE) as pool:
        return (*tables, *pool.map(tar, tars))


def _by_address(given: str) -> Source:
    address, checksum = given, ""
    if stated := re.fullmatch(r"(.*)#(md5|sha\d+)[=:](.*)", given):
        address, checksum = stated[1], stated[3].lower()
        if ALGORITHMS.get(len(checksum)) != stated[2] or re.search("[^0-9a-f]", checksum):
            raise ConfigError(
                f"{without_secrets(address)}: '{checksum}' is no {stated[2]} checksum"
            )
    if not is_web(address) and not storage.is_file(address := storage.absolute(address)):
        known = ", ".join(NAMES)
        raise ConfigError(f"{without_secrets(given)}: is no archive, and none of {known}")
    archive = _archive(address, checksum)
    name = _SUFFIX.sub("", archive.name).strip(".") or "archive"
    return Source(name, "not known; see where it is published", (archive,))


def find_source(given: str, mirror: Uri | None = None) -> Source:
    """Look up a corpus's name or an archive's address, which may end in `#sha256=CHECKSUM`.

    A `mirror` is a folder that holds a corpus's published files under their own names.
    """
    if mirror and not is_web(mirror):
        mirror = storage.absolute(mirror)
    if given not in NAMES:
        return _by_address(given)
    if given.startswith("fma"):
        return Source(given, LICENCES["fma"], (_archive(_at(_FMA, f"{given}.zip", mirror)),))
    if given == "magnatagatune":
        table = _table(_at(_MAGNATAGATUNE, "clip_info_final.csv", mirror), "clip_info_final.csv")
        audio = _archive(_at(_MAGNATAGATUNE, "mp3.zip.001", mirror))
        return Source(given, LICENCES["magnatagatune"], (table, audio))
    archives = _jamendo("audio" if given == "jamendo" else "audio-low", mirror)
    return Source(given, LICENCES["jamendo"], archives)
