"""What `track-only/` installs, played by this environment with its other packages hidden.

`.ci/track-only` installs the real thing, which needs the network.
"""

import json
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
import soundfile

from beatssl.common.installed import LEFT_OUT
from beatssl.models.description import SHIPPED_FOLDERS
from beatssl.tracking.exports import SUFFIXES
from tests.drum_machine import play

ROOT = Path(__file__).parents[2]
SONG = play("house", 120, [4] * 4, start=0.25)  # no beat lies on the edge of the 5 s trim
OTHER_COMMANDS = [
    "demo",
    "run job.yaml",
    "prepare music --out store",
    "pretrain music --out run",
    "suggest music --count 1 --out picks",
    "finetune music --out run",
    "sweep music --out run --protocol lr",
    "export bundled --out a.onnx",
    "report run",
    "track music --device cuda",
]
WORKING = [
    *(f"track music --model {model} --format json" for model in SHIPPED_FOLDERS),
    "track music --decoder dp --format json",
    "track music --hints music --format json",
    f"track music --out all --format {','.join(SUFFIXES)} --summary all.csv",
    "evaluate music --json",
    "evaluate music --estimates all --json",
]
PROGRAM = f"""
import contextlib, io, json, sys
from importlib.machinery import PathFinder

class Fewer(PathFinder):
    @classmethod
    def find_spec(cls, name, *others):
        return None if name in {LEFT_OUT} else super().find_spec(name, *others)

sys.meta_path[sys.meta_path.index(PathFinder)] = Fewer
import beatssl
from beatssl.cli import main
from beatssl.decoding.search.kernels import expect_much_work

results = {{}}
for command in {WORKING + OTHER_COMMANDS}:
    with contextlib.redirect_stdout(out := io.StringIO()):
        with contextlib.redirect_stderr(err := io.StringIO()):
            try:
                main(command.split())
            except SystemExit as end:
                results[command] = end.code, out.getvalue(), err.getvalue()
expect_much_work()
tracker = beatssl.Tracker.load()
results["bpm"] = tracker("music/song.flac").bpm
for call in ("tracker.model", "beatssl.load_model", "beatssl.run_job"):
    try:
        eval(call)
    except beatssl.ConfigError as error:
        results[call] = str(error)
print(json.dumps(results))
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    (music := tmp_path_factory.mktemp("light") / "music").mkdir()
    soundfile.write(music / "song.flac", *SONG.audio)
    np.savetxt(music / "song.beats", SONG.beats, "%.3f")
    return music.parent


@pytest.fixture(scope="module")
def results(folder):
    done = subprocess.run([sys.executable, "-c", PROGRAM], cwd=folder, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return json.loads(done.stdout)


@pytest.mark.parametrize("command", WORKING)
def test_tracking_and_scoring_work(command, results, folder):
    code, output, errors = results[command]
    assert code == 0, errors
    if command.startswith("evaluate"):
        assert json.loads(output)["mean"]["f1"] == 1
    elif "--out" in command:
        assert len(list((folder / "all").glob("song.*"))) == len(SUFFIXES)
    else:
        assert json.loads(output)["bpm"] == pytest.approx(120, abs=1)


@pytest.mark.parametrize("command", OTHER_COMMANDS)
def test_another_command_says_what_to_install_and_writes_nothing(command, results, folder):
    code, output, errors = results[command]
    assert (code, output, errors.count("\n")) == (2, "", 1) and "`pip install .`" in errors
    assert {path.name for path in folder.iterdir()} == {"music", "all", "all.csv", ".beatssl"}


def test_python_tracks_and_says_what_else_needs(results):
    assert results["bpm"] == pytest.approx(120, abs=1)
    for call in ("tracker.model", "beatssl.load_model", "beatssl.run_job"):
        assert "needs torch" in results[call] and "`pip install .`" in results[call]


def test_the_two_installs_differ_only_in_what_is_left_out():
    whole, light = (
        tomllib.loads((ROOT / place / "pyproject.toml").read_text())["project"]
        for place in (".", "track-only")
    )
    assert light["dependencies"] == [d for d in whole["dependencies"] if not d.startswith(LEFT_OUT)]
    assert all(light[key] == whole[key] for key in ("name", "requires-python", "scripts"))
