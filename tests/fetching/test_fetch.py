import errno
import hashlib
import os
import random
import shutil
import zipfile
from types import SimpleNamespace

import pytest

from beatssl.cli import main
from beatssl.common import storage
from beatssl.corpora import CorpusConfig, list_audio
from beatssl.errors import DataError
from beatssl.fetching import unpacking
from tests.fetching import hosts
from tests.fetching.hosts import tar_of, zip_of

SONGS = {f"{n:02d}/2{n:02d}.mp3": random.Random(n).randbytes(20_000) for n in range(3)}
FMA = {f"000/00000{n}.mp3": data for n, data in enumerate(SONGS.values())}
CLIPS = {f"{n}/an_artist-album-01-title-{n}-29.mp3": data for n, data in enumerate(SONGS.values())}
CLIPS["f/an_artist-album-02-empty-0-29.mp3"] = b""
PACKED = {
    "a.tar": tar_of(SONGS),
    **{f"a.tar.{kind}": tar_of(SONGS, kind) for kind in ("gz", "bz2", "xz")},
    "a.zip": zip_of(SONGS),
}


@pytest.fixture
def host():
    with hosts.Host() as server:
        yield server


@pytest.fixture
def fetch(host, tmp_path, capsys, monkeypatch):
    """Gives the exit code and the messages. Named corpora come from the host."""
    monkeypatch.delenv("RAY_ADDRESS", raising=False)

    def run(*sources, out=tmp_path):
        named = [f"{host.url}/{s}" if s.split("#")[0] in host.files else s for s in sources]
        with pytest.raises(SystemExit) as stop:
            main(["fetch", *named, "--out", str(out), "--mirror", host.url])
        return stop.value.code, capsys.readouterr().err

    return run


def songs_in(folder):
    found = (entry.path for entry in storage.walk(str(folder)) if entry.path.endswith(".mp3"))
    return {path.removeprefix(f"{folder}/"): storage.read_bytes(path) for path in found}


def is_refused(folder):
    with pytest.raises(DataError, match="has not finished|no audio files"):
        list_audio([CorpusConfig(path=str(folder))])
    return True


def flipped(data, at):
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


@pytest.mark.parametrize("place", ["disk", "bucket"])
def test_the_published_corpora_arrive_as_prepare_reads_them(
    host, fetch, tmp_path, request, monkeypatch, place
):
    out = tmp_path if place == "disk" else request.getfixturevalue("s3") and "s3://music/fetched"
    monkeypatch.setattr(unpacking, "_LEAST_PIECE", 30_000)
    table = ",artist,set,set\n,id,split,subset\ntrack_id,,,\n1,7,test,small\n"
    host.files = hosts.fma("fma_small", FMA) | hosts.jamendo(SONGS) | hosts.magnatagatune(CLIPS)
    host.files |= hosts.fma("fma_metadata", {"tracks.csv": table.encode()})
    names = ["fma_small", "fma_metadata", "jamendo", "magnatagatune"]
    code, said = fetch(*names, out=out)
    assert code == 0
    assert said.index(" kB; 2 of 2 files to fetch. Licence: CC BY-NC-SA") < said.index("Fetching")
    for name, files in {"fma_small": FMA, "jamendo": SONGS, "magnatagatune": CLIPS}.items():
        assert songs_in(f"{out}/{name}") == files
    tested = list_audio([CorpusConfig(path=str(out), split="test")])
    assert [file.group for file in tested] == [
        "fma/artist/7",
        "jamendo/artist/200",
        "magnatagatune/artist/anartist",
    ]
    assert fetch(*names, out=out)[1].count("; 0 of ") == 4


@pytest.mark.parametrize("ranges", [True, False])
@pytest.mark.parametrize("name", PACKED)
def test_a_broken_download_goes_on(host, fetch, tmp_path, name, ranges):
    host.files, host.breaks, host.ranges = PACKED, {name: 30_000}, ranges
    code, said = fetch(f"{name}#sha256={hashlib.sha256(PACKED[name]).hexdigest()}")
    assert code == 0 and "broke at byte 30000; resuming" in said
    assert ((name, 30_000) in host.starts) == ranges
    assert songs_in(tmp_path / "a") == SONGS
    assert len(list_audio([CorpusConfig(path=str(tmp_path))])) == 3


def test_the_same_command_passes_over_what_an_earlier_one_unpacked(host, fetch, tmp_path):
    songs = {f"00/{n}00.mp3": bytes([n]) * 2**21 for n in (1, 2, 3)}
    host.files, host.stays_broken = hosts.jamendo(songs), True
    host.breaks = {(name := "raw_30s_audio-00.tar"): 5 * 2**20}
    code, said = fetch("jamendo")
    assert code == 1 and f"{name}: storage is unavailable (the download broke at" in said
    assert is_refused(tmp_path / "jamendo")
    host.breaks, host.starts = {}, []
    assert fetch("jamendo")[0] == 0 and songs_in(tmp_path / "jamendo") == songs
    assert max(start for asked, start in host.starts if asked == name) > 4 * 2**20


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        *((name, data[:30_000], "cut short") for name, data in PACKED.items()),
        ("a.tar", PACKED["a.tar"][:20_992], "cut short"),  # just after its first member
        ("a.tar.gz", flipped(PACKED["a.tar.gz"], 30_000), "damaged"),
        *((f"{n}#md5={'0' * 32}", PACKED[n], "the published checksum") for n in ("a.tar", "a.zip")),
        *(
            (name, pack(SONGS | {path: b"x"}), "leaves the folder")
            for name, pack in (("a.tar", tar_of), ("a.zip", zip_of))
            for path in ("../x.mp3", "00/../../x.mp3", "..\\x.mp3")
        ),
        ("a.zip", b"<html>Please log in</html>", "neither a zip nor a tar"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_archive_is_named_and_leaves_no_audio(host, fetch, tmp_path, name, data, cause):
    host.files = {(file := name.split("#")[0]): data}
    code, said = fetch(name)
    assert code == 1 and f"{file}: " in said and cause in said
    assert songs_in(tmp_path) == {}
    host.files = PACKED
    assert fetch(file)[0] == 0 and len(list_audio([CorpusConfig(path=str(tmp_path))])) == 3


def test_a_busy_server_is_waited_for_but_not_for_ever(host, fetch, monkeypatch):
    host.files, host.busy_replies = PACKED, 1
    assert fetch("a.tar")[0] == 0
    monkeypatch.setenv("BEATSSL_STORAGE_TIMEOUT", "0")
    host.busy_replies = 1
    code, said = fetch("a.tar")
    assert code == 1 and "a.tar: storage is unavailable" in said and "answers 503" in said


def test_a_list_with_a_damaged_line_is_refused(host, fetch):
    host.files = hosts.jamendo(SONGS)
    host.files[name] = host.files[name := "raw_30s_audio_sha256_tars.txt"][1:]
    assert f"{name}: is not a list of checksums" in fetch("jamendo")[1]


def test_an_absolute_member_is_refused(host, fetch, tmp_path):
    host.files = {"a.tar": tar_of({f"{tmp_path}/x.mp3": b"x"})}
    assert "leaves the folder" in fetch("a.tar")[1] and songs_in(tmp_path) == {}


def test_the_makers_checksums_are_held_to_and_the_other_archives_go_on(host, fetch, tmp_path):
    host.files = hosts.jamendo(SONGS) | hosts.fma("fma_small", FMA, FMA | {"000/000001.mp3": b""})
    for name, at in {"raw_30s_audio-00.tar": 1000, "raw_30s_audio-01.tar": 30_000}.items():
        host.files[name] = flipped(host.files[name], at)
    code, said = fetch("jamendo", "fma_small")
    assert code == 1
    assert "raw_30s_audio-00.tar: its member 00/200.mp3 does not have the published" in said
    assert "raw_30s_audio-01.tar: it does not have the published checksum" in said
    assert "fma_small.zip: its member 000/000001.mp3 does not have the published" in said
    assert sorted(songs_in(tmp_path)) == ["fma_small/000/000000.mp3", "jamendo/02/202.mp3"]
    assert is_refused(tmp_path / "jamendo") and is_refused(tmp_path / "fma_small")


def test_a_zip_member_with_a_wrong_crc_is_not_written(host, fetch, tmp_path):
    host.files = {"a.zip": flipped(zip_of(SONGS, zipfile.ZIP_STORED), 30_000)}
    assert "a.zip: its member 01/201.mp3 is cut short, damaged" in fetch("a.zip")[1]
    assert "01/201.mp3" not in songs_in(tmp_path / "a") and is_refused(tmp_path)


def test_a_full_disk_is_foreseen_or_named(host, fetch, tmp_path, monkeypatch):
    host.files, replace = PACKED, os.replace

    def fill(source, target):
        if target.endswith("201.mp3"):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=1000))
        assert "a.tar does not fit" in fetch("a.tar")[1]
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", fill)
        code, said = fetch("a.tar")
    assert code == 1 and f"a.tar: {tmp_path}/a/01/201.mp3: cannot write (No space left" in said
    assert is_refused(tmp_path)
    assert fetch("a.tar")[0] == 0 and songs_in(tmp_path / "a") == SONGS


def test_no_file_is_replaced_and_a_deleted_one_comes_back(host, fetch, tmp_path):
    host.files = dict(PACKED)
    assert fetch("a.zip")[0] == 0
    (tmp_path / "a/00/200.mp3").unlink()
    assert fetch("a.zip")[0] == 0 and songs_in(tmp_path / "a") == SONGS
    (tmp_path / "a/00/200.mp3").write_bytes(b"mine")
    assert "200.mp3 differs from its member" in fetch("a.zip")[1]
    host.files["a.zip"] = zip_of({name: data[::-1] for name, data in SONGS.items()})
    assert "holds files from elsewhere" in fetch("a.zip")[1]
    assert songs_in(tmp_path / "a") == SONGS | {"00/200.mp3": b"mine"}


def test_secrets_in_an_address_are_neither_shown_nor_kept(host, fetch, tmp_path):
    host.files, host.breaks = PACKED, {"a.tar": 30_000}
    site = host.url.replace("//", "//me:hunter2@")
    results = [fetch(f"{site}/{name}?token=hunter2") for name in ("a.tar", "gone.tar")]
    assert [code for code, _ in results] == [0, 1] and "gone.tar: the server answers 404" in str(
        results
    )
    kept = [f"{file} {file.read_bytes()}" for file in tmp_path.rglob("*") if file.is_file()]
    assert "hunter2" not in str([results, kept])


def test_a_local_archive_unpacks_and_a_dry_run_writes_nothing(fetch, tmp_path):
    (tmp_path / "mine.tgz").write_bytes(tar_of({f"mine/{n}": d for n, d in SONGS.items()}, "gz"))
    assert fetch(str(tmp_path / "mine.tgz"), "--dry-run", out=tmp_path / "out")[0] == 0
    assert not (tmp_path / "out").exists()
    assert fetch(str(tmp_path / "mine.tgz"))[0] == 0 and songs_in(tmp_path / "mine") == SONGS
    assert fetch("fma_smal")[0] == 2
