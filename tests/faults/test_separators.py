"""Spleeter and Demucs in their pools of actors, with one file that crashes the network."""

import csv
import os
import signal
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch
import torchaudio

from beatssl import open_store
from tests.separation.installs import stand_in_spleeter
from tests.support import beatssl, clicks

pytestmark = [pytest.mark.ray, pytest.mark.slow]


def spleeter(folder):
    stand_in_spleeter(folder)
    return "separator=spleeter"


def demucs(folder):
    torch.manual_seed(0)
    network = torchaudio.models.HDemucs(["drums", "rest"], channels=4, nfft=1024, depth=5)
    torch.save(network.state_dict(), weights := folder / "demucs.pt")
    keys = f"weights: {weights}, outputs: [drums, rest], sample_rate: 8000"
    return f"separator={{name: demucs, {keys}}}"


@pytest.mark.parametrize("install", [spleeter, pytest.param(demucs, marks=pytest.mark.long)])
def test_a_crash_in_the_network_costs_one_file(install, tmp_path):
    (music := tmp_path / "music").mkdir()
    for seed, name in enumerate(["a", "b", "c"]):
        samples = clicks(8, seed=seed) / 4
        samples[1000:2000] = 0.99 * np.sin(np.arange(1000) / 10) * (name == "b")
        soundfile.write(music / f"{name}.flac", samples, 16000)
    paths = [Path(__file__).with_name("saboteur"), Path(__file__).parents[2]]
    variables = {"BEATSSL_SPLEETER": str(tmp_path), "PYTHONPATH": os.pathsep.join(map(str, paths))}
    command = ["prepare", music, "--out", tmp_path / "store", "--recipe", "stem-match-small"]
    command += ["method={segment_seconds: 7, crop_seconds: 3}", install(tmp_path)]
    command += ["cluster={separation_actors: 1, prepare_actors: 1}"]
    done = beatssl(*command, env=os.environ | variables)
    assert done.returncode == 0, done.stderr

    with open(tmp_path / "store/rejected.csv") as file:
        (rejected,) = csv.DictReader(file)
    assert rejected["path"].endswith("b.flac")
    assert rejected["reason"].startswith("separator crashed")
    assert signal.strsignal(signal.SIGSEGV) in rejected["reason"]
    segments = open_store(tmp_path / "store")
    assert len(segments) == 2 and all(segments[i]["features"].shape[1] == 2 for i in range(2))
    assert "MapBatches(Separate)" in (tmp_path / "store/ray.log").read_text()
