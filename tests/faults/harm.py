"""Jobs in processes of their own, and ways to hurt them."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
from pyarrow import parquet

from beatssl.training.checkpoint import Checkpoints
from tests.distributed.conftest import RAY
from tests.support import wait_for

SABOTAGED = {"PYTHONPATH": str(Path(__file__).with_name("saboteur"))}


def is_alive(process):
    with contextlib.suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def family(process):
    with contextlib.suppress(psutil.Error):
        return [process, *process.children(recursive=True)]
    return []


def titled(processes, word):
    """Ray writes each worker's class and running method into its command line."""
    found = []
    for process in processes:
        with contextlib.suppress(psutil.Error):
            found += [process] * (word in " ".join(process.cmdline()))
    return found


def kill(processes):
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.kill()


def drain(raylet, address, seconds, env=None):
    """Give a raylet's node notice of pre-emption, as Kubernetes and a spot market do."""
    (node,) = (word.partition("=")[2] for word in raylet.cmdline() if "--node_id=" in word)
    command = [RAY, "drain-node", f"--address={address}", f"--node-id={node}"]
    command += ["--reason=DRAIN_NODE_REASON_PREEMPTION", "--reason-message=test"]
    command += [f"--deadline-remaining-seconds={seconds}"]
    subprocess.run(command, env=env, check=True, stdout=subprocess.DEVNULL, timeout=300)


class Running:
    """The command line, in a process group of its own as in a terminal."""

    def __init__(self, *arguments, env=None, prefix=()):
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self.process = psutil.Popen(
            [*prefix, sys.executable, "-m", "beatssl", *map(str, arguments)],
            env=os.environ | (env or {}),
            stdout=subprocess.DEVNULL,
            stderr=self._log,
            process_group=0,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        kill(family(self.process))
        self._log.close()

    @property
    def stderr(self):
        return os.pread(self._log.fileno(), 10**6, 0).decode()

    def until(self, condition, what):
        def while_running():
            assert self.process.poll() is None, f"ended before {what}:\n{self.stderr}"
            return condition()

        return wait_for(while_running, what)

    def until_checkpoint(self, run, after=0):
        checkpoints = Checkpoints(f"{run}/checkpoints/pretrain")
        self.until(lambda: checkpoints.progress().step > after, "a checkpoint")
        return checkpoints

    def exit_code(self):
        wait_for(lambda: self.process.poll() is not None, "the job's end", 1200)
        return self.process.poll()


def stored_rows(store):
    """Every row of every part, whether or not a ledger counts it."""
    parts = (parquet.read_table(part).to_pylist() for part in store.rglob("*.parquet"))
    return sorted(tuple(row.values()) for part in parts for row in part)


def summary(store):
    values = json.loads((store / "summary.json").read_text())
    return values["accepted"], values["duplicates"], values["reasons"]
