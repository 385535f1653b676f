"""What must stop a run, and what it leaves."""

import contextlib
import os
import signal
import subprocess
import sys

import psutil
import pytest
import torch

from beatssl.errors import TrainingError
from beatssl.training.checkpoint import Checkpoints
from beatssl.workflow import run_job
from tests.faults.harm import Running, family, is_alive, titled
from tests.support import TINY, beatssl, prepare_here, tiny_job, wait_for

NO_SPACE = "cannot write (No space left on device)"
LONG = [*TINY, "pretrain={steps: 100000, validate_every: 20}", "cluster.train_workers=1"]

# The system kills a process in the middle of a write that passes its limit on file size.
KILLED_IN_A_WRITE = """
import resource, signal, sys
from beatssl.cli import main
from beatssl.training.checkpoint import Checkpoints

def save_and_limit(self, loop, best, save=Checkpoints.save):
    save(self, loop, best=best)
    signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))

Checkpoints.save = save_and_limit
main(sys.argv[1:])
"""

# The driver's first entry in the ledger fails, while the actors still have files to prepare.
REFUSED_IN_PREPARE = """
import sys, psutil
from beatssl.cli import main
from beatssl.errors import AccessError
from beatssl.store.ledger import Ledger

def refuse(self, outcome):
    pids = (process.pid for process in psutil.Process().children(recursive=True))
    raise AccessError(f"refused with {' '.join(map(str, pids))}")

Ledger.add = refuse
main(sys.argv[1:])
"""


def assert_good(checkpoints):
    assert checkpoints.progress().step > 0
    assert all(torch.isfinite(value).all() for value in checkpoints.best_model_weights().values())


@pytest.fixture(scope="module")
def store(unlabelled, tmp_path_factory):
    return prepare_here(unlabelled, tmp_path_factory.mktemp("store"))


@pytest.mark.slow
def test_a_half_written_checkpoint_is_never_loaded(labelled, tmp_path):
    command = ["finetune", str(labelled), "--out", str(tmp_path), *TINY]
    killed = subprocess.run([sys.executable, "-B", "-c", KILLED_IN_A_WRITE, *command], timeout=900)
    assert killed.returncode == -signal.SIGXFSZ
    (partial,) = tmp_path.glob("checkpoints/finetune/.*.partial")
    checkpoints = Checkpoints(str(partial.parent))
    saved = checkpoints.progress()
    assert partial.stat().st_size == 50_000 and saved.step == 10
    assert beatssl(*command).returncode == 0
    assert checkpoints.progress().step == 20
    assert checkpoints.progress().history[0] == saved.history[0]
    assert not partial.exists()


@pytest.mark.parametrize("every", [1, 2, 3])
def test_diverging_fine_tuning_never_saves_its_last_state(every, labelled, tmp_path):
    """The first step has a rate of 0, and the second ruins the weights."""
    settings = f"finetune={{scratch_learning_rate: 1e30, floor: 0, validate_every: {every}}}"
    with pytest.raises(TrainingError, match="became -?(nan|inf) at step .* lower learning rate"):
        run_job(tiny_job(settings, labelled=labelled, out=tmp_path))
    assert Checkpoints(f"{tmp_path}/checkpoints/finetune").progress().step == (every == 1)


@pytest.mark.ray
@pytest.mark.slow
def test_a_nan_loss_stops_pretraining_and_leaves_the_last_good_checkpoint(store, tmp_path):
    settings = "pretrain={learning_rate: 1e30, floor: 0, validate_every: 1}"
    done = beatssl("pretrain", store, "--out", tmp_path, *TINY, settings)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert done.stderr.splitlines()[-1].startswith("beatssl: the validation loss became nan at")
    checkpoints = Checkpoints(f"{tmp_path}/checkpoints/pretrain")
    assert_good(checkpoints)
    assert checkpoints.progress().step == 1


@pytest.fixture
def small_disk(tmp_path):
    """8 MB at `tmp_path`, for commands with the prefix; from here it lies at the path given."""
    script = f"mount -t tmpfs -o size=8m none {tmp_path} && echo mounted && exec sleep 900"
    with psutil.Popen(["unshare", "-m", "sh", "-c", script], stdout=subprocess.PIPE) as holder:
        if not holder.stdout.readline():
            pytest.skip("needs the right to mount a file system")
        yield ["nsenter", "-m", "-t", str(holder.pid)], f"/proc/{holder.pid}/root{tmp_path}"
        holder.kill()


@pytest.mark.ray
@pytest.mark.slow
def test_a_full_disk_stops_pretraining_and_leaves_the_last_good_checkpoint(
    store, small_disk, tmp_path
):
    prefix, disk = small_disk

    def fill():
        with open(f"{disk}/filler", "ab", buffering=0) as filler, contextlib.suppress(OSError):
            while filler.write(bytes(2**16)):
                pass
        return job.process.poll() is not None

    with Running("pretrain", store, "--out", tmp_path / "run", *LONG, prefix=prefix) as job:
        checkpoints = job.until_checkpoint(f"{disk}/run")
        wait_for(fill, "the job's end")
        assert job.exit_code() == 1 and "Traceback" not in job.stderr, job.stderr
        assert job.stderr.splitlines()[-1].endswith(".safetensors: " + NO_SPACE), job.stderr
    assert_good(checkpoints)


@pytest.mark.ray
@pytest.mark.slow
def test_a_full_disk_stops_prepare_which_goes_on_given_room(unlabelled, small_disk, tmp_path):
    prefix, disk = small_disk
    with open(f"{disk}/filler", "wb") as filler:
        filler.write(bytes(7 * 2**20))
    command = ["prepare", unlabelled, "--out", tmp_path / "store", *TINY]
    with Running(*command, prefix=prefix) as job:
        assert job.exit_code() == 1 and "Traceback" not in job.stderr, job.stderr
        assert job.stderr.splitlines()[-1].endswith(NO_SPACE), job.stderr
    os.remove(f"{disk}/filler")
    with Running(*command, prefix=prefix) as job:
        assert job.exit_code() == 0, job.stderr


@pytest.mark.ray
@pytest.mark.slow
@pytest.mark.parametrize(
    ("send", "number"),
    [(os.killpg, signal.SIGINT), (os.kill, signal.SIGTERM), (os.killpg, signal.SIGTERM)],
    ids=["Ctrl-C", "SIGTERM", "SIGTERM to Ray too, as from timeout or Slurm"],
)
def test_a_stopped_run_leaves_no_process(send, number, store, tmp_path):
    workers = f"cluster.train_workers={2 if number == signal.SIGINT else 1}"
    with Running("pretrain", store, "--out", tmp_path, *LONG, workers) as job:
        checkpoints = job.until_checkpoint(tmp_path)
        processes = family(job.process)
        send(job.process.pid, number)
        assert job.exit_code() == 130 and "Traceback" not in job.stderr, job.stderr
        assert len(processes) > 8
        wait_for(lambda: not any(map(is_alive, processes)), "every process to end", 300)
    assert_good(checkpoints)
    assert not list(tmp_path.glob(".*.claim"))


@pytest.mark.ray
@pytest.mark.slow
def test_the_workers_of_a_paused_driver_stop_once_its_claim_is_taken(store, tmp_path):
    with Running("pretrain", store, "--out", tmp_path, *LONG) as job:
        checkpoints = job.until_checkpoint(tmp_path)
        workers = titled(family(job.process), "RayTrainWorker")
        job.process.suspend()
        (claim,) = tmp_path.glob(".run-*.claim")
        claim.unlink()  # as a second job does after a minute
        step = checkpoints.progress().step
        wait_for(lambda: not any(map(is_alive, workers)), "the workers to stop", 300)
        job.process.resume()
        assert job.exit_code() == 1 and "claim is gone" in job.stderr, job.stderr
    assert workers and checkpoints.progress().step <= step + 20


@pytest.mark.ray
@pytest.mark.slow
def test_an_error_in_the_driver_ends_it_and_leaves_no_process(unlabelled, tmp_path):
    settings = [*TINY, "cluster={prepare_actors: 1, files_per_task: 1}"]
    command = [sys.executable, "-c", REFUSED_IN_PREPARE, "prepare", unlabelled, "--out", tmp_path]
    done = subprocess.run([*command, *settings], capture_output=True, text=True, timeout=1200)
    assert done.returncode == 2 and "Traceback" not in done.stderr, done.stderr
    said, _, pids = done.stderr.splitlines()[-1].partition(" with ")
    assert said == "beatssl: refused" and len(pids.split()) > 3

    def left():
        return [p for p in psutil.process_iter() if str(p.pid) in pids.split() and is_alive(p)]

    wait_for(lambda: not left(), "every process to end", 300)
    assert not list(tmp_path.glob(".*.claim"))
