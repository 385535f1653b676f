"""`gs://` through faults, on a mock of the service and with no credentials."""

import functools
import random
import uuid

import pytest
from pyarrow import fs

from beatssl.common import storage
from beatssl.common.storage import claims, objects, retry
from beatssl.errors import AccessError, OutageError
from beatssl.training.checkpoint import Checkpoints
from tests.faults.conftest import forget_clients
from tests.faults.gcs import PATIENCE, Gcs

DATA = random.Random(0).randbytes(3_000_000)


@pytest.fixture(scope="module")
def server():
    with Gcs() as started:
        yield started


@pytest.fixture
def gcs(server, monkeypatch):
    place = {"anonymous": True, "scheme": "http", "endpoint_override": server.endpoint}
    monkeypatch.setattr(fs, "GcsFileSystem", functools.partial(fs.GcsFileSystem, **place))
    monkeypatch.setattr(objects, "_GOOGLE_REPEATS", PATIENCE)
    monkeypatch.setattr(retry, "_FIRST_PAUSE", 0.001)
    forget_clients()
    yield server
    server.mend()
    forget_clients()


@pytest.fixture
def folder(gcs):
    storage.write_bytes(f"{(folder := f'gs://music/{uuid.uuid4().hex}')}/latest.safetensors", DATA)
    return folder


@pytest.mark.parametrize("fault", ["503", "reset", "cut body"])
def test_every_request_outlasts_a_fault(fault, gcs, folder):
    file = f"{folder}/latest.safetensors"
    for words, request, expected in [
        ("", lambda: storage.is_file(file), True),
        ("prefix=", lambda: storage.is_dir(folder), True),
        ("prefix=", lambda: [entry.path for entry in storage.walk(folder)], [file]),
        ("PUT", lambda: storage.write_bytes(file, DATA[::-1]), None),
        ("alt=media", lambda: storage.read_bytes(file) == DATA[::-1], True),
        ("alt=media", lambda: storage.read_range(file, 9, 2**21) == DATA[::-1][9:][: 2**21], True),
        ("DELETE", lambda: storage.remove(file), None),
    ]:
        gcs.fail(fault, 3, words)
        assert request() == expected and gcs.mend(), words
    assert not storage.is_file(file)


def test_a_failed_download_is_an_outage_and_no_damage(gcs, folder, monkeypatch):
    monkeypatch.setenv(retry.PATIENCE_VARIABLE, "0")
    gcs.fail("503", words="alt=media")
    with pytest.raises(OutageError, match="latest.safetensors: storage is unavailable"):
        Checkpoints(folder).progress()


def test_a_job_that_waits_for_a_claim_outlasts_a_failed_download(gcs, folder):
    with claims.exclusive(folder, "run", "is running it"):
        gcs.fail("503", 4, "alt=media")
        assert claims._find(folder, "run") and gcs.mend()


def test_the_storage_timeout_ends_the_wait(gcs, folder, monkeypatch):
    monkeypatch.setenv(retry.PATIENCE_VARIABLE, "0")
    gcs.fail("503")
    with pytest.raises(OutageError):
        storage.is_file(f"{folder}/latest.safetensors")
    assert gcs.mend() < 4


def test_a_wrong_bucket_and_a_refusal_are_named(gcs):
    with pytest.raises(AccessError, match="there is no bucket 'musik'"):
        storage.is_file("gs://musik/a")
    gcs.fail("denied")
    with pytest.raises(AccessError, match="access denied"):
        storage.write_bytes("gs://music/a", b"")
