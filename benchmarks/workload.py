"""A corpus of any size from a few MP3s, the plain librosa way to mine it, and ways to time."""

import contextlib
import itertools
import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import librosa
import numpy as np
import psutil
from scipy.signal import find_peaks
from threadpoolctl import threadpool_limits

from beatssl.common.units import Array, Samples, Seconds

RATE, WINDOW, HOP, BANDS = 16000, 2048, 320, 128  # of plp-paper


class Cost(NamedTuple):
    wall: Seconds
    peak_bytes: int

    def __str__(self) -> str:
        return f"{self.wall:.2f} s, {self.peak_bytes / 1e6:.0f} MB peak"


def _memory(process: psutil.Process) -> int:
    """Of a process and all below it. Shared pages count once."""
    total = 0
    with contextlib.suppress(psutil.Error):
        for member in (process, *process.children(recursive=True)):
            with contextlib.suppress(psutil.Error):
                total += member.memory_full_info().pss
    return total


def run_beatssl(*arguments: object, core: int | None = None) -> Cost:
    """The wall time and peak memory of a whole command, Ray's processes included."""
    pinned = [] if core is None else ["taskset", "-c", str(core)]
    command = [*pinned, sys.executable, "-m", "beatssl", *map(str, arguments)]
    began, peak = time.perf_counter(), 0
    process = psutil.Popen(command, stdout=subprocess.DEVNULL)
    while not psutil.wait_procs([process], timeout=2)[0]:
        peak = max(peak, _memory(process))
    if process.returncode:
        sys.exit(f"beatssl {arguments[0]} failed")
    return Cost(time.perf_counter() - began, peak)


def use_cores(count: int) -> None:
    """Confine this process, and all that it starts from now on."""
    cores = sorted(os.sched_getaffinity(0))[:count]
    for thread in os.listdir("/proc/self/task"):
        os.sched_setaffinity(int(thread), cores)


def write_copies(clips: Sequence[Path], count: int, folder: Path) -> Path:
    """Each copy ends in an ID3 tag of its own, so that none is dropped as a duplicate."""
    folder.mkdir()
    for number, clip in zip(range(count), itertools.cycle(clips)):
        tag = f"TAG{number}".encode().ljust(128, b"\0")
        (folder / f"{number:06d}.mp3").write_bytes(clip.read_bytes() + tag)
    os.sync()
    return folder


def librosa_mining(samples: Samples, *, one_stft: bool = True) -> tuple[Array, Array]:
    """Mel spectrogram and pulse peaks. A plain script computes the STFT for each."""
    framing = {"n_fft": WINDOW, "hop_length": HOP}
    power = np.abs(librosa.stft(samples, **framing)) ** 2
    source = {"S": power} if one_stft else {"y": samples, **framing}
    mel = librosa.power_to_db(librosa.feature.melspectrogram(**source, sr=RATE, n_mels=BANDS))
    onsets = librosa.onset.onset_strength(S=librosa.power_to_db(power), sr=RATE, hop_length=HOP)
    pulse = librosa.beat.plp(onset_envelope=onsets, sr=RATE, hop_length=HOP)
    return mel, find_peaks(pulse)[0]


def seconds_each(work: Callable[[Path], object], clips: Sequence[Path], passes: int = 3) -> Seconds:
    """The best of a few passes on one thread, so that compiling and caches do not count."""
    times = []
    with threadpool_limits(1):
        for _ in range(passes):
            began = time.perf_counter()
            for clip in clips:
                work(clip)
            times.append(time.perf_counter() - began)
    return min(times) / len(clips)
