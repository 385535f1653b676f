"""Several jobs on one store, with the pipeline's steps run in this process."""

import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import soundfile

from beatssl import open_store, run_job
from beatssl.common import storage
from beatssl.common.storage import claims
from beatssl.errors import ClaimError, DataError
from beatssl.store import Store, parts
from beatssl.store.ledger import Ledger
from beatssl.workflow.context import Context
from beatssl.workflow.stages import prepare as stage
from tests.faults.harm import stored_rows
from tests.support import clicks, prepare_without_ray, tiny_job


@pytest.fixture
def music(tmp_path, monkeypatch):
    prepare_without_ray(monkeypatch)
    monkeypatch.setattr(claims, "_LOOK_EVERY", 0.02)
    (folder := tmp_path / "music").mkdir()
    for seed in range(3):
        write_song(folder, seed)
    return folder


def write_song(folder, seed):
    soundfile.write(folder / f"{seed}.wav", clicks(8, seed=seed), 16000)


def prepare(music, store=None):
    job = tiny_job("stages=prepare", audio=music, store=store or music.with_name("store"))
    return run_job(job)["corpus"]


def contents(segments):
    return [segments[number]["features"].tobytes() for number in range(len(segments))]


@pytest.mark.parametrize("place", ["disk", "s3"])
def test_two_jobs_that_prepare_one_store_do_the_work_once(place, music, request, monkeypatch):
    store = str(music.with_name("store"))
    if place == "s3":
        request.getfixturevalue("s3")
        store = "s3://music/doubled"
    together, process, calls = threading.Barrier(2), stage._process, []
    monkeypatch.setattr(stage, "_process", lambda *args: calls.append(1) or process(*args))

    def job(_):
        together.wait()
        return prepare(music, store)["accepted"]

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(job, range(2))) == [3, 3]
    assert len(calls) == 1 and len(set(contents(open_store(store)))) == 3


@pytest.mark.parametrize("gone", ["0", "012"])
def test_a_reader_keeps_its_parts_and_they_are_pruned_after_it(gone, music, tmp_path):
    prepare(music)
    before = contents(reader := open_store(store := tmp_path / "store"))
    for name in gone:
        (music / f"{name}.wav").unlink()
    write_song(music, 3)
    prepare(music)
    after = contents(open_store(store))
    assert contents(reader) == before and len(after) == 4 - len(gone)
    assert len(stored_rows(store)) == 4
    with pytest.raises(ClaimError, match="a job is reading it"):
        Store(str(store)).prune()
    del reader
    Store(str(store)).prune()
    assert contents(open_store(store)) == after and len(stored_rows(store)) == len(after)
    assert not list(store.glob(".*")) and len(list(store.glob("*/ledger/*"))) == 1


def test_a_store_that_is_being_added_to_opens_as_it_was(music, tmp_path, monkeypatch):
    prepare(music)
    write_song(music, 3)
    enter, seen = stage._enter, []

    def look_first(*arguments, **options):
        enter(*arguments, **options)
        seen.append(len(open_store(tmp_path / "store")))

    monkeypatch.setattr(stage, "_enter", look_first)
    prepare(music)
    assert seen == [3] and len(open_store(tmp_path / "store")) == 4


def test_a_ledger_that_is_replaced_while_it_is_read_is_read_again(music, tmp_path, monkeypatch):
    prepare(music)
    (page,) = tmp_path.glob("store/*/ledger/*")
    read = storage.read_bytes

    def replace_first(path):
        if path == str(page):
            page.rename(page.with_name("00000099.full.jsonl"))
        return read(path)

    monkeypatch.setattr(storage, "read_bytes", replace_first)
    assert len(Ledger(str(page.parents[1])).outcomes) == 3


def test_a_resumed_run_keeps_to_the_files_that_it_began_with(music, tmp_path):
    def trained_on():
        job = tiny_job("pretrain.validation_share=0", store=tmp_path / "store", out=run)
        with contextlib.ExitStack() as stack:
            context = Context(job, stack, shares=True)
            return contents(context.stored(job.view).train)

    run = tmp_path / "run"
    prepare(music)
    assert len(trained_on()) == 3
    write_song(music, 3)
    prepare(music)
    assert len(first := trained_on()) == 4  # it had learned nothing yet
    storage.write_bytes(f"{run}/checkpoints/pretrain/latest.safetensors", b"")
    write_song(music, 4)
    prepare(music)
    assert trained_on() == first
    (music / "0.wav").unlink()
    prepare(music)
    assert trained_on() == first
    Store(str(tmp_path / "store")).prune()
    with pytest.raises(DataError, match="has lost 1 of the 4 files"):
        trained_on()


def test_settling_reads_each_footer_once_and_writes_only_what_changed(music, tmp_path, monkeypatch):
    read, footers = parts.read_footer, []
    monkeypatch.setattr(parts, "read_footer", lambda path: footers.append(path) or read(path))
    prepare(music)
    (view,) = (path for path in (tmp_path / "store").iterdir() if path.is_dir())
    written = {path: path.stat().st_mtime_ns for path in view.rglob("*.*")}
    prepare(music)
    assert footers == [str(part) for part in view.glob("*.parquet")]
    assert {path: path.stat().st_mtime_ns for path in view.rglob("*.*")} == written


def test_many_files_are_deleted_at_once(monkeypatch):
    together, removed = threading.Barrier(8, timeout=20), []
    monkeypatch.setattr(storage, "remove", lambda path: (together.wait(), removed.append(path)))
    storage.remove_all("abcdefgh")
    assert sorted(removed) == list("abcdefgh")


def test_settling_deletes_the_parts_that_no_longer_count_at_once(music, tmp_path, monkeypatch):
    prepare(music)
    (view,) = (path for path in (tmp_path / "store").iterdir() if path.is_dir())
    for number in range(8):
        (view / f"stale{number}.parquet").touch()
    together, remove = threading.Barrier(8, timeout=20), storage.remove

    def remove_together(path):
        if path.endswith(".parquet"):
            together.wait()
        remove(path)

    monkeypatch.setattr(storage, "remove", remove_together)
    Ledger(str(view)).settle()
    assert not list(view.glob("stale*")) and Ledger(str(view)).is_whole()
