"""`prepare`, and the tracking of a catalogue, with killed processes and hostile files."""

import csv
import itertools
import os
import shutil
import signal
import subprocess
import sys

import pytest
import soundfile

from tests.faults.harm import (
    SABOTAGED,
    Running,
    family,
    is_alive,
    kill,
    stored_rows,
    summary,
    titled,
)
from tests.support import TINY, beatssl, clicks, prepare_here, wait_for

pytestmark = pytest.mark.slow

# Prepares two files at a time with no cluster, in a fork that is killed just before its nth change
# to the store. An n beyond the last change lets it finish.
KILLED_AT_EACH_WRITE = """
import itertools, os, shutil, sys
from beatssl.job import make_job
from beatssl.pipeline.steps import Decode, Extract
from beatssl.pipeline.chunks import chain
from beatssl.store import WriteParts
from beatssl.workflow import run_job
from beatssl.workflow.stages import prepare as stage

def process(context, file_tasks, views):
    for first in range(0, len(file_tasks), 2):
        steps = [Decode(views), Extract(views), WriteParts(context.job.store)]
        yield from chain(steps, file_tasks[first : first + 2])

def prepare(store):
    run_job(make_job({"stages": "prepare", "audio": audio, "store": store}, settings))

audio, folder, *settings = sys.argv[1:]
stage._process, stage._SAVE_EVERY = process, 0
prepare(f"{folder}/unbroken")
for n in itertools.count():
    if not (child := os.fork()):
        changes = itertools.count()
        def die(event, arguments):
            if event in ("os.rename", "os.remove") and next(changes) == n:
                os.kill(os.getpid(), 9)
        sys.addaudithook(die)
        prepare(f"{folder}/{n}")
        os._exit(0)
    if not os.waitpid(child, 0)[1]:
        break
    prepare(f"{folder}/{n}")
"""


def write_music(folder, count):
    folder.mkdir()
    for seed in range(count):
        soundfile.write(folder / f"{seed:03d}.wav", clicks(8, seed=seed), 16000)
    return folder


def test_a_kill_before_any_write_costs_no_row_and_doubles_none(tmp_path):
    music = write_music(tmp_path / "music", 3)
    shutil.copy(music / "000.wav", music / "copy.wav")
    command = [sys.executable, "-c", KILLED_AT_EACH_WRITE, music, tmp_path / "stores", *TINY]
    done = subprocess.run(command, capture_output=True, text=True, timeout=1200)
    assert done.returncode == 0, done.stderr
    stores, unbroken = list((tmp_path / "stores").iterdir()), tmp_path / "stores/unbroken"
    assert len(stores) > 20 and summary(unbroken) == (3, 1, {})
    for store in stores:
        assert (stored_rows(store), summary(store)) == (stored_rows(unbroken), summary(unbroken))


@pytest.mark.ray
def test_a_killed_actor_and_a_killed_driver_redo_little(tmp_path):
    music, store, log = write_music(tmp_path / "music", 160), tmp_path / "store", tmp_path / "log"
    log.touch()
    settings = [*TINY, "cluster={prepare_actors: 1, files_per_task: 2}"]
    command, env = ["prepare", music, "--out", store, *settings], {"SABOTEUR_LOG": str(log)}

    def opened():
        return log.read_text().split()

    with Running(*command, env=SABOTAGED | env) as job:
        job.until(lambda: len(opened()) > 20, "20 files")
        kill(job.until(lambda: titled(family(job.process), "MapWorker"), "an actor"))
        job.until(lambda: len(opened()) > 120, "120 files")
        processes = family(job.process)
        job.process.kill()
        wait_for(lambda: not any(map(is_alive, processes)), "the cluster to follow its driver")
    assert not (store / "summary.json").exists()
    with Running(*command, env=SABOTAGED | env) as job:
        assert job.exit_code() == 0, job.stderr
    assert len(set(opened())) == 160 and len(opened()) < 160 + 40

    prepare_here(music, tmp_path / "unbroken")
    assert summary(store) == (160, 0, {})
    assert stored_rows(store) == stored_rows(tmp_path / "unbroken")


@pytest.fixture
def hostile(tmp_path):
    music = write_music(tmp_path / "music", 3)
    for seed, name in enumerate(("crash", "stall", "then"), 3):
        soundfile.write(music / f"{name}.wav", clicks(8, seed=seed), 16000)
    return music, os.environ | SABOTAGED | {"BEATSSL_DECODE_TIMEOUT": "8"}


def reasons(table):
    rows = csv.DictReader(table.read_text().splitlines())
    return {os.path.basename(row["path"]): row["reason"] for row in rows}


REASONS = {
    "crash.wav": f"decoder crashed ({signal.strsignal(signal.SIGSEGV)})",
    "stall.wav": "decoder stalled (no audio for 8 s)",
}


@pytest.mark.ray
def test_a_file_that_crashes_or_stalls_the_decoder_costs_only_itself(hostile, tmp_path):
    music, env = hostile
    done = beatssl("prepare", music, "--out", tmp_path / "store", *TINY, env=env)
    assert done.returncode == 0, done.stderr
    assert summary(tmp_path / "store")[0] == 4
    assert reasons(tmp_path / "store/rejected.csv") == REASONS


@pytest.mark.ray
def test_a_catalogue_job_goes_past_them_and_later_does_only_what_is_left(hostile, tmp_path):
    (music, env), job, run = hostile, tmp_path / "job.yaml", tmp_path / "run"
    job.write_text(f"out: {run}\ntrack: {{audio: {music}, formats: [beats, json]}}\n")
    done = beatssl("run", job, env=env)
    assert done.returncode == 1 and "4 files tracked" in done.stdout, done.stderr
    assert reasons(run / "failed.csv") == REASONS
    names = itertools.product(("000", "001", "002", "then"), (".beats", ".json"))
    assert sorted(os.listdir(run / "tracks")) == [".beatssl", *map("".join, names)]
    assert (run / "tracks/001.beats").read_text() == beatssl("track", music / "001.wav").stdout

    soundfile.write(music / "002.wav", clicks(9), 16000)
    done = beatssl("run", job)
    assert done.returncode == 0, done.stderr
    assert "3 files tracked" in done.stdout and "3 already done" in done.stdout
    assert reasons(run / "failed.csv") == {}


def test_track_goes_past_them(hostile, tmp_path):
    music, env = hostile
    done = beatssl("track", music, "--out", tmp_path / "out", env=env)
    assert done.returncode == 1 and len([*(tmp_path / "out").glob("*.beats")]) == 4
    assert all(f"{name}: {reason}" in done.stderr for name, reason in REASONS.items())
