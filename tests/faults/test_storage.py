"""Each kind of fault of object storage against each kind of request, without Ray."""

import errno
import itertools
import os
import random
import threading
import time

import numpy as np
import pytest

from beatssl.audio.decode import read_audio
from beatssl.audio.isolated import isolated_audio
from beatssl.common import logs, storage
from beatssl.common.storage import objects, retry
from beatssl.corpora import load_labelled
from beatssl.errors import AudioError, ConfigError, DataError, OutageError
from beatssl.pipeline.view import Segment
from beatssl.store import SegmentIndex
from beatssl.store.labels import LabelFiles
from beatssl.store.parts import keep_files, row_keys, write_part
from tests.audio.encoders import write_as
from tests.support import beatssl, clicks, wait_for

ROOT = "s3://music/faults"
DATA = random.Random(0).randbytes(5000)
PASSING = ["500", "503", "slow down", "429", "bad gateway"]
PASSING += ["reset", "lost reply", "cut body", "reset in body"]


def gets(request):
    return request.startswith("GET") and "?" not in request


@pytest.fixture
def file(proxy):
    storage.write_bytes(path := f"{ROOT}/folder/file", DATA)
    return path


def read_in_pieces(path):
    with storage.open_file(path) as opened:
        return opened.read(100) + opened.read()


@pytest.mark.parametrize("fault", PASSING)
def test_every_request_outlasts_a_fault(fault, proxy, file):
    copy = f"{ROOT}/{fault}"
    for request, expected in [
        (lambda: storage.is_file(file), True),
        (lambda: storage.is_dir(f"{ROOT}/folder"), True),
        (lambda: [entry.path for entry in storage.walk(f"{ROOT}/folder")], [file]),
        (lambda: storage.write_bytes(copy, DATA), None),
    ]:
        proxy.fail(fault, 2)
        assert request() == expected and proxy.faults == 2
    for read in (storage.read_bytes, read_in_pieces, lambda p: storage.read_range(p, 0, 9999)):
        proxy.fail(fault, 2, gets)
        assert read(copy) == DATA and proxy.faults == 2
    proxy.fail(fault, 2, lambda request: request.startswith("DELETE"))
    storage.remove(copy)
    assert proxy.faults == 2 and not storage.is_file(copy)


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["hang", "hang in body"])
def test_a_hanging_connection_is_given_up(fault, proxy, file, monkeypatch):
    monkeypatch.setattr(objects, "_SILENCE", 1.0)
    objects.client.cache_clear()
    proxy.fail(fault, 1, gets)
    assert storage.read_bytes(file) == DATA and proxy.faults == 1


def test_a_wait_is_announced_once_and_its_pauses_grow(proxy, file, capfd, monkeypatch):
    pauses = []
    monkeypatch.setattr(retry, "_FIRST_PAUSE", 1.0)
    monkeypatch.setattr(retry._limits.stop, "wait", pauses.append)
    proxy.fail("503", 7, gets)  # pyarrow names this one alike whether or not it parses the body
    assert storage.read_bytes(file) == DATA
    (line,) = capfd.readouterr().err.splitlines()
    assert retry.NOTICE.fullmatch(line) and f"cannot read {file} (service unavailable)" in line
    assert line.endswith("of 600 s")
    for pause, longest in zip(pauses, [1, 2, 4, 8, 15, 15, 15], strict=True):
        assert longest / 2 <= pause <= longest


@pytest.mark.slow
@pytest.mark.parametrize("stage", ["?uploads", "partNumber=2", "?uploadId"])
def test_an_upload_in_parts_is_whole_or_not_there(stage, proxy, file, monkeypatch):
    large = DATA * 2200
    monkeypatch.setenv(retry.PATIENCE_VARIABLE, "0")
    proxy.fail("503", when=lambda request: stage in request)
    with pytest.raises(OutageError):
        storage.write_bytes(file, large)
    assert storage.read_bytes(file) == DATA
    monkeypatch.delenv(retry.PATIENCE_VARIABLE)
    faults = iter(["request timeout", "lost reply"])
    proxy.rule = lambda request: next(faults, None) if stage in request else None
    proxy.seen.clear()
    with storage.staged(file) as staged:
        staged.write(large)
    assert proxy.faults == 2 and storage.read_bytes(file) == large


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("denied", "access denied; check the credentials"),
        ("wrong key", "credentials are wrong"),
        ("wrong secret", "credentials are wrong"),
        ("expired token", "credentials are wrong or have expired"),
        ("wrong region", "the region"),
    ],
)
def test_a_refusal_fails_at_once(fault, message, proxy, file):
    del os.environ[retry.ANSWERED_VARIABLE]  # as in a job that has only just started
    for request, words in [
        (lambda: storage.is_file(file), "check the credentials"),
        (lambda: list(storage.walk(ROOT)), message),
        (lambda: storage.write_bytes(file, b""), message),
    ]:
        proxy.fail(fault)
        with pytest.raises(ConfigError, match=f"^{ROOT}.*{words}") as raised:
            request()
        assert proxy.faults == 1 and isinstance(raised.value, DataError)


@pytest.mark.parametrize("fault", ["denied", "expired token"])
def test_a_refusal_by_a_bucket_that_has_answered_is_repeated(fault, proxy, file, monkeypatch):
    monkeypatch.setattr(retry, "_REFUSAL_PATIENCE", 30)
    for request, expected in [
        (lambda: storage.is_file(file), True),
        (lambda: [entry.path for entry in storage.walk(f"{ROOT}/folder")], [file]),
        (lambda: storage.write_bytes(file, DATA), None),
        (lambda: storage.read_bytes(file), DATA),
        (lambda: read_in_pieces(file), DATA),
    ]:
        proxy.fail(fault, 2)
        assert request() == expected and proxy.faults == 2


def test_a_refusal_that_lasts_is_still_one(proxy, file):
    proxy.fail("denied")
    with pytest.raises(ConfigError, match="access denied; check the credentials"):
        storage.write_bytes(file, b"")
    with pytest.raises(OutageError), retry.at_most(0):  # which such callers try again later
        storage.write_bytes(file, b"")
    proxy.fail("wrong key")
    with pytest.raises(ConfigError, match="credentials are wrong"):
        storage.write_bytes(file, b"")
    assert proxy.faults == 1


def test_a_new_decoder_drops_no_track_for_a_stray_refusal(proxy, tmp_path):
    local = write_as("16.wav", tmp_path, clicks(1), 16000)
    storage.write_bytes(song := f"{ROOT}/refused.wav", local.read_bytes())
    proxy.fail("denied", 1)
    assert sum(map(len, isolated_audio(song, 16000))) == 16000 and proxy.faults == 1


def test_a_wrong_bucket_is_not_an_empty_one(proxy):
    for request in (storage.is_file, storage.read_bytes, lambda uri: list(storage.walk(uri))):
        with pytest.raises(ConfigError, match="^s3://musik/a: there is no bucket 'musik'$"):
            request("s3://musik/a")
    with pytest.raises(ConfigError, match="there is no bucket"):
        storage.write_bytes("s3://musik/a", b"")
    done = beatssl("track", "s3://musik/a.wav")
    assert (done.returncode, done.stderr) == (
        2,
        "beatssl: s3://musik/a.wav: there is no bucket 'musik'\n",
    )


def test_credentials_need_no_right_to_the_whole_bucket(proxy):
    proxy.fail("denied", when=lambda request: request.rstrip("/") == "HEAD /music")
    assert not storage.is_file(f"{ROOT}/nothing") and proxy.faults == 1


def test_a_failing_mount_does_not_make_a_file_absent(monkeypatch):
    def stale(path):
        raise OSError(errno.ESTALE, "Stale file handle")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="Stale"):
        patch.setattr(os, "stat", stale)
        storage.is_file("/mount/latest.safetensors")


def test_only_damage_is_called_damage(proxy, monkeypatch):
    part, labels = f"{ROOT}/part.parquet", LabelFiles(f"{ROOT}/labels", 1, 1)
    write_part(part, [("d", name, Segment(0.0, {"x": np.arange(500)})) for name in "ab"])
    label = {"beats": np.ones(1), "positions": [1], "strengths": np.ones((1, 2)), "confidence": 1}
    labels.write(0, [(7, label)])
    index, whole = SegmentIndex.of_parts([part]), storage.read_bytes(part)
    reads = [lambda: index[0], lambda: labels[0], lambda: row_keys(part)]
    for fault, error in [("503", OutageError), ("cut body", OutageError), ("denied", DataError)]:
        proxy.fail(fault, when=bool if fault == "denied" else gets)
        monkeypatch.setenv(retry.PATIENCE_VARIABLE, "9" if fault == "denied" else "0")
        for read in [*reads, lambda: keep_files(part, {"a"})]:
            with pytest.raises(error) as raised:
                read()
            assert "delete" not in str(raised.value) and "damage" not in str(raised.value)
    proxy.fail("wrong bytes", 1, gets)
    assert index[0]["x"].sum() == 124750 and proxy.faults == 1 and labels[0][0] == 7
    storage.write_bytes(part, whole.replace(np.arange(9).tobytes(), bytes(72)))
    for read in (lambda: index[0], lambda: keep_files(part, {"a"})):
        with pytest.raises(DataError, match="(?s)damaged .*checksum.*delete it"):
            read()
    storage.write_bytes(part, whole[:-100])
    with pytest.raises(DataError, match="damaged .*delete it"):
        row_keys(part)


def test_a_footer_longer_than_the_first_read(tmp_path, monkeypatch):
    monkeypatch.setattr("beatssl.store.parts._TAIL_BYTES", 20)
    write_part(part := str(tmp_path / "part"), [("d", "a", Segment(1.0, {"x": np.ones(1)}))])
    assert row_keys(part) == [("a", 1.0)]


@pytest.mark.parametrize("name", ["24.flac", "lame.mp3"])
def test_audio_is_never_cut_short(name, proxy, tmp_path, monkeypatch):
    local = write_as(name, tmp_path, clicks(1.5), 16000)
    storage.write_bytes(song := f"{ROOT}/{name}", local.read_bytes())
    monkeypatch.setattr("beatssl.audio.decode._REMOTE_BUFFER", 8192)
    proxy.mend()
    read_audio(song, 16000)
    requests = len(proxy.seen)
    turns = itertools.cycle([True, False])
    proxy.fail("cut body", when=lambda request: gets(request) and next(turns))
    np.testing.assert_array_equal(read_audio(song, 16000), read_audio(local, 16000))
    monkeypatch.setenv(retry.PATIENCE_VARIABLE, "0")
    for good in (0, requests // 2, requests - 1):
        proxy.fail("503", when=lambda request, good=good: len(proxy.seen) >= good)
        with pytest.raises(OutageError):
            read_audio(song, 16000)
    proxy.fail("500", when=gets)  # the rest of the bucket is well, so only this file is lost
    with pytest.raises(AudioError, match="unreadable .*internal failure"):
        read_audio(song, 16000)


@pytest.mark.slow
def test_a_decoder_that_waits_has_not_stalled(proxy, tmp_path, monkeypatch):
    local = write_as("16.wav", tmp_path, clicks(1), 16000)
    storage.write_bytes(song := f"{ROOT}/slow.wav", local.read_bytes())
    list(isolated_audio(song, 16000))
    monkeypatch.setenv("BEATSSL_DECODE_TIMEOUT", "2")
    until = time.monotonic() + 2.2
    proxy.fail("503", when=lambda request: time.monotonic() < until)
    assert sum(map(len, isolated_audio(song, 16000))) == 16000 and proxy.faults


def test_an_outage_is_not_a_bad_label(proxy, tmp_path, monkeypatch):
    sound = write_as("16.wav", tmp_path, clicks(2), 16000).read_bytes()
    for name in "ab":
        storage.write_bytes(f"{ROOT}/set/{name}.wav", sound)
        storage.write_text(f"{ROOT}/set/{name}.beats", "0.5\n1.0\n")
    monkeypatch.setenv(retry.PATIENCE_VARIABLE, "0")
    proxy.fail("503", when=lambda request: "b.beats" in request)
    with pytest.raises(OutageError, match="b.beats"):
        load_labelled(f"{ROOT}/set", skip_bad_labels=True)


def test_ctrl_c_ends_the_waits_of_a_pool(proxy, file):
    proxy.fail("503")
    with pytest.raises(KeyboardInterrupt), retry.IOPool(2) as pool:
        reads = [pool.submit(storage.read_bytes, file) for _ in range(3)]
        wait_for(lambda: proxy.faults > 4, "the reads")
        raise KeyboardInterrupt
    assert isinstance(reads[0].exception(), OutageError) and reads[2].cancelled()


@pytest.fixture
def eager_logs(monkeypatch):
    monkeypatch.setattr(logs, "_LOOK_EVERY", 0.02)
    monkeypatch.setattr(logs, "_COPY_EVERY", 0.02)


def test_a_log_is_saved_as_it_grows_and_keeps_the_last_jobs(proxy, eager_logs, capfd):
    storage.write_text(log := f"{ROOT}/ray.log", "killed\n")
    notice = "Waiting for storage: cannot read x (503); tried for 3 s of 600 s"
    with logs.logging_to(log):
        os.write(2, f"(worker) {notice}\n".encode())
        wait_for(lambda: storage.stat(log).size > 7 and retry._noticed > 0, "a copy", 20)
        print("the end")
    assert storage.read_bytes(log).decode() == f"killed\n(worker) {notice}\nthe end\n"
    assert capfd.readouterr().err == f"{notice}\n"


def test_a_log_that_cannot_be_saved_hides_no_error(proxy, eager_logs, monkeypatch):
    monkeypatch.setattr(retry, "_PARTING", 0)
    with pytest.raises(KeyboardInterrupt), logs.logging_to(f"{ROOT}/lost.log"):
        proxy.fail("503")
        print("a line")
        wait_for(lambda: proxy.faults, "a copy", 20)
        raise KeyboardInterrupt
    assert not any("repeat" in thread.name for thread in threading.enumerate())
