"""Claims on a folder, on a disk and on S3, with a lease of a fraction of a second."""

import os
import subprocess
import sys
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest

from beatssl import run_job
from beatssl.common import storage
from beatssl.common.processes import Process
from beatssl.common.storage import claims, retry
from beatssl.errors import ClaimError
from tests.support import tiny_job, wait_for

HOLDER = """
import sys, time
from beatssl.common.storage import claims
with claims.exclusive(sys.argv[1], "run", "is running it"):
    print("held", flush=True)
    time.sleep(60)
"""


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(claims, "_LOOK_EVERY", 0.02)
    monkeypatch.setattr(claims, "_RENEW_EVERY", 0.05)


@pytest.fixture(params=["disk", "s3"])
def folder(request, tmp_path):
    if request.param == "disk":
        return str(tmp_path / "run")
    request.getfixturevalue("proxy")
    return f"s3://music/claims/{uuid.uuid4().hex}"


def hold(folder, **options):
    return claims.exclusive(folder, "run", "is running it", **options)


def claim_from_afar(folder):
    holder = Process("elsewhere", "another machine", 1, "")._asdict()
    storage.write_json(path := f"{folder}/.run-far.claim", {"holder": holder})
    return path


def test_jobs_that_start_together_hold_it_one_at_a_time(folder):
    together, events = threading.Barrier(3), []

    def job(_):
        together.wait()
        with hold(folder):
            events.append("in")
            time.sleep(0.05)
            events.append("out")

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(job, range(3)))
    assert events == ["in", "out"] * 3 and not list(storage.walk(folder))


def test_a_living_holder_is_named_and_keeps_its_claim(folder):
    with hold(folder):
        named = f"process {os.getpid()} on .* is running it"
        with pytest.raises(ClaimError, match=named), hold(folder, refuse=True):
            pass
        assert len(list(storage.walk(folder))) == 1


def test_a_killed_holder_on_this_machine_is_not_waited_for(tmp_path, capfd):
    command = [sys.executable, "-c", HOLDER, tmp_path]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline() == b"held\n" and claims._find(str(tmp_path), "run")
        holder.kill()
        os.waitid(os.P_PID, holder.pid, os.WEXITED | os.WNOWAIT)  # its parent has not yet seen it
        with hold(str(tmp_path), refuse=True):
            assert "waiting" not in capfd.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("damaged", [False, True])
def test_a_silent_holder_on_another_machine_expires(folder, damaged, monkeypatch, capfd):
    monkeypatch.setattr(claims, "LEASE", 0.1)
    monkeypatch.setattr(claims, "_RENEW_EVERY", 60)
    path = claim_from_afar(folder)
    if damaged:
        storage.write_text(path, "{")
    with hold(folder, refuse=True):
        assert not storage.is_file(path)
    assert "its claim expires in 0.1 s" in capfd.readouterr().err


@pytest.mark.parametrize("age", [7200, -7200, time.time()], ids=["slow", "fast", "no time"])
def test_a_clock_that_is_wrong_expires_no_claim(age, tmp_path, monkeypatch):
    modified = int((time.time() - age) * 1e9)
    monkeypatch.setattr(storage, "stat", lambda uri: storage.Entry(uri, 0, modified))
    with hold(folder := str(tmp_path)):
        with pytest.raises(ClaimError, match="is running it"), hold(folder, refuse=True):
            pass
        storage.write_text(f"{folder}/ledger", "ours")


def test_a_far_reader_counts_while_it_renews_and_then_expires(tmp_path, monkeypatch):
    folder = str(tmp_path)
    with monkeypatch.context() as afar:
        afar.setattr(Process, "is_local", lambda self: False)
        with claims.shared(folder, "run"):
            assert claims.is_shared(folder, "run", "is reading it")
    claim_from_afar(folder)
    monkeypatch.setattr(claims, "LEASE", 0.02)
    assert not claims.is_shared(folder, "run", "is reading it") and not list(tmp_path.iterdir())


def test_a_holder_whose_claim_is_deleted_stops_however_lately_it_renewed(tmp_path):
    with pytest.raises(ClaimError, match="claim is gone"), hold(str(tmp_path)):
        # Again and again, since a renewal that is under way would bring it back.
        wait_for(lambda: storage.remove(*claims.held()), "the interruption", 20)
    assert not list(tmp_path.iterdir())


def test_a_worker_writes_only_while_its_drivers_claim_stands(folder, monkeypatch):
    monkeypatch.setattr(claims, "_needed", set())
    claims.work_under([claim := claim_from_afar(folder)])
    storage.write_text(f"{folder}/checkpoint", "early")
    with pytest.raises(ClaimError), storage.staged(f"{folder}/checkpoint") as file:
        file.write(b"late")
        storage.remove(claim)
    storage.write_text(f"{folder}-beside/file", "is no part of it")
    assert [storage.read_bytes(entry.path) for entry in storage.walk(folder)] == [b"early"]


def test_an_upload_that_outlasts_its_claim_is_not_sent_again(proxy, monkeypatch):
    monkeypatch.setattr(claims, "_needed", set())
    claims.work_under([claim := claim_from_afar(folder := "s3://music/claims/outage")])
    monkeypatch.setattr(retry._limits.stop, "wait", lambda pause: storage.remove(claim))
    proxy.fail("503", 1, lambda request: "checkpoint" in request)
    with pytest.raises(ClaimError):
        storage.write_text(f"{folder}/checkpoint", "late")
    assert not list(storage.walk(folder))


def test_a_holder_that_was_cut_off_goes_on_unless_it_was_replaced(folder, monkeypatch):
    monkeypatch.setattr(claims, "_RENEW_EVERY", 60)
    with hold(folder):
        monkeypatch.setattr(claims, "LEASE", 0)
        storage.write_text(f"{folder}/ledger", "ours")
        (own,) = (entry.path for entry in storage.walk(folder) if entry.path.endswith(".claim"))
        storage.remove(own)
        for change in (lambda path: storage.write_text(path, "late"), storage.remove):
            with pytest.raises(ClaimError, match="Another job took it over"):
                change(f"{folder}/ledger")
    assert storage.read_bytes(f"{folder}/ledger") == b"ours"


def test_a_holder_that_was_replaced_is_stopped_in_whatever_it_does(tmp_path, monkeypatch):
    with pytest.raises(ClaimError, match="took it over"), hold(str(tmp_path)):
        claim_from_afar(str(tmp_path))
        monkeypatch.setattr(claims, "LEASE", 0)
        wait_for(lambda: False, "the interruption", 20)
    assert [path.name for path in tmp_path.iterdir()] == [".run-far.claim"]


def test_a_second_job_on_a_run_is_refused_before_it_writes(labelled, tmp_path):
    with hold(str(tmp_path)), pytest.raises(ClaimError, match="is running it"):
        run_job(tiny_job(labelled=labelled, out=tmp_path))
    assert not list(tmp_path.iterdir())


def test_a_reader_needs_no_right_to_write(proxy, monkeypatch):
    monkeypatch.setattr(claims, "_BRIEFLY", 0)
    proxy.fail("denied", when=lambda request: request.startswith(("PUT", "POST", "DELETE")))
    with claims.shared("s3://music/claims/read-only", "read"):
        assert proxy.faults
