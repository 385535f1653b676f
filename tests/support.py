"""What several test files share."""

import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import soundfile

from beatssl.job import make_job
from beatssl.pipeline.chunks import chain
from beatssl.pipeline.steps import Decode, Extract
from beatssl.store import WriteParts

SONG_SECONDS = 15.0
EXAMPLES = Path(__file__).parents[1] / "examples"

TINY = [
    "encoder={width: 16, layers: 4}",
    "method={segment_seconds: 7, crop_seconds: 5}",
    "pretrain={steps: 20, batch_size: 4, warmup_steps: 2, validate_every: 10}",
    "pretrain={validation_share: 0.25, statistics_segments: 8}",
    "finetune={steps: 20, batch_size: 4, crop_seconds: 5, validate_every: 10}",
    "finetune.scratch_learning_rate=5e-3",
]

TINY_RHYTHM = [
    "encoder={width: 16, layers: 2}",
    "method={segment_seconds: 6, crop_seconds: 4, generated: {songs: 32, seconds: 5}}",
    "method.labelling={at: [0.5, 0.75], beat_confidence: [0, 0.5], downbeat_confidence: [0, 0.5]}",
    "pretrain={steps: 16, batch_size: 4, warmup_steps: 2, validate_every: 6}",
    "pretrain={validation_examples: 4, statistics_segments: 8, precision: float32}",
]


def tiny_job(*settings, **places):
    """`plp-small`, shrunk. The keyword `start` stands for `from`."""
    values = {("from" if key == "start" else key): str(value) for key, value in places.items()}
    return make_job(values, [*TINY, *settings])


def prepare_without_ray(monkeypatch):
    """Make the prepare stage run its steps in this process."""

    def process(context, tasks, views):
        return chain([Decode(views), Extract(views), WriteParts(context.job.store)], tasks)

    monkeypatch.setattr("beatssl.workflow.stages.prepare._process", process)


def prepare_here(audio, store):
    """Make a store for `TINY` settings in this process."""
    from beatssl.workflow import run_job

    with pytest.MonkeyPatch.context() as patch:
        prepare_without_ray(patch)
        run_job(tiny_job("stages=prepare", audio=audio, store=store))
    return store


def beatssl(*arguments, timeout=900, **options):
    """The command line in a process of its own."""
    command = [sys.executable, "-m", "beatssl", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def clicks(seconds, interval=0.25, rate=16000, first=0.1, seed=0):
    """Bursts of noise at a steady interval, over faint noise."""
    rng = np.random.default_rng(seed)
    samples = rng.normal(0, 1e-3, int(seconds * rate))
    burst = rng.normal(0, 0.2, rate // 20) * np.exp(-np.arange(rate // 20) / (rate / 200))
    for beat in np.arange(first, seconds - 0.1, interval):
        samples[round(beat * rate) :][: len(burst)] += burst
    return samples.astype(np.float32)


def write_bad_files(folder):
    """One file of each kind that must be rejected; returns the reason for each name."""
    folder.mkdir(exist_ok=True)
    (folder / "empty.mp3").write_bytes(b"")
    (folder / "text.wav").write_text("These are lyrics, not sound.\n" * 50)
    soundfile.write(folder / "silent.flac", np.zeros(16000 * 16), 16000)
    soundfile.write(folder / "short.wav", clicks(1), 16000)
    soundfile.write(folder / "cut.wav", clicks(16), 16000)
    (folder / "cut.wav").write_bytes((folder / "cut.wav").read_bytes()[:300_000])
    return {
        "empty.mp3": "empty",
        "text.wav": "not audio",
        "silent.flac": "silent",
        "short.wav": "too short",
        "cut.wav": "truncated",
    }


def run_example(name, *arguments):
    """What a script in examples/ prints."""
    command = [sys.executable, EXAMPLES / name, *map(str, arguments)]
    return subprocess.check_output(command, text=True, timeout=300)


def wait_for(condition, what, seconds=900):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.2)
    return value
