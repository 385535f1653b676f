"""Each benchmark runs to its last line on a little generated music. No timing is checked."""

import re
import shutil
import subprocess
import sys

import pytest
import soundfile

from beatssl.synth import compose, write_corpus
from tests.deployment.files import ROOT
from tests.support import TINY, clicks

pytestmark = pytest.mark.slow
SMALL_CLUSTER = ["cluster={train_workers: 1, feed_actors: 1, prepare_actors: 1}"]


def figure(text, pattern):
    """The number that stands where `pattern` has a #."""
    return float(re.search(pattern.replace("#", r" *(-?[\d.]+)"), text)[1])


@pytest.fixture(scope="module")
def mp3s(tmp_path_factory):
    """Two clips whose pulse is steady enough for any recipe to keep them."""
    folder = tmp_path_factory.mktemp("mp3s")
    for seed in range(2):
        soundfile.write(folder / f"{seed}.mp3", clicks(26, 0.25 + seed / 20, seed=seed), 16000)
    return folder


def test_accuracy(script, labelled, tmp_path):
    table = script("accuracy", labelled, "--first", 2, "--keep", tmp_path)
    for tracker in ("beatssl", "madmom", "librosa"):
        assert 0 < figure(table, rf"test \(2\) \| {tracker} \|#") <= 1


def test_decoding(script, labelled):
    text = script("decoding", labelled, "--model", "bundled", "--minutes", 1)
    assert figure(text, "clips#,") == 11 and figure(text, "1 min# MB") > 0


def test_leaks(script, labelled, tmp_path):
    write_corpus(tmp_path, 2, seed=3, seconds=22, labelled=False)
    text = script("leaks", labelled, "--others", tmp_path, "--hours", 0.5, "--tracks", 20)
    assert figure(text, "# of 2 ") > 0 and "11 recordings against 20 tracks" in text


def test_training_step(script):
    text = script("training_step", "encoder={width: 16, layers: 2}", "--repeats", 1)
    assert figure(text, "crops:# ms") > 0 and figure(text, "of# GFLOP/s") > 0


def test_hints(script, labelled):
    table = script("hints", labelled)
    assert figure(table, r"the first bar \| 2 \| [^|]+ \|# /") > 0.5 and "Doubtful" in table


def test_levels(script, labelled):
    table = script("levels", labelled, "--mixes", 1)
    assert figure(table, r"pooled \| 2 \| \d \|#") > 0.5 and figure(table, r"mixes.*- \|# \|") > 0


def test_no_labels(script, labelled):
    text = script("no_labels", labelled, "--model", "bundled")
    assert figure(text, "as saved#") > figure(text, "untrained +dbn#")


def test_separation(script, tmp_path):
    song = next(song for seed in range(9) if (song := compose(seed, 6)).drums.any())
    (tmp_path / "song").mkdir()
    for name in ("mixture", "drums"):
        soundfile.write(tmp_path / "song" / f"{name}.flac", getattr(song, name), song.sample_rate)
    text = script("separation", tmp_path)
    assert figure(text, "our defaults.*30 s# dB") > figure(text, "the mixture.*30 s# dB")


def test_suggest(script, labelled):
    quick = "finetune={adapt: false, steps: 2, batch_size: 2, crop_seconds: 4}"
    text = script("suggest", labelled, labelled, quick, "--count", 1, "--draws", 1)
    assert figure(text, "1 tracks: suggested#") > 0 and "95 % interval" in text


def test_tracking(script, labelled, tmp_path):
    shutil.copy(labelled / "song_0000.flac", tmp_path)
    text = script("tracking", tmp_path, "--minutes", 0.05)
    assert figure(text, "ratio#") > 0 and figure(text, "0.05 min, madmom# s") > 0


@pytest.mark.ray
@pytest.mark.long
def test_feeding(script_apart, mp3s):
    text = script_apart("feeding", mp3s, "--files", 4, "--steps", 2, "--recipe", "plp-small")
    assert figure(text, "beatssl:# on 1 core") > 0


@pytest.mark.ray
def test_full_size(script_apart):
    small = ["encoder.layers=1", "pretrain={batch_size: 2, validation_examples: 2}"]
    text = script_apart("full_size", "--segments", 272, *small, *SMALL_CLUSTER)
    assert "272 segments, 282,000 steps" in text and figure(text, "# s  to step 1") > 0


@pytest.mark.ray
@pytest.mark.long
def test_listing(script_apart):
    text = script_apart("listing", "--files", 3)
    assert text.startswith("3 files") and figure(text, "then# s to start Ray") > 0


@pytest.mark.ray
@pytest.mark.long
def test_preparation(script, mp3s):
    text = script("preparation", mp3s, "--files", 1, "--recipe", "plp-small")
    assert figure(text, "10 clips:# s") > 0 and "ten times the corpus" in text


@pytest.mark.ray
@pytest.mark.long
def test_pretraining(script, mp3s):
    text = script("pretraining", mp3s, *TINY, *SMALL_CLUSTER, "--steps", 2)
    assert "its losses are the same as the store's" in text


@pytest.mark.ray
@pytest.mark.long
def test_soak():
    if subprocess.run(["unshare", "--net", "--pid", "--mount-proc", "--fork", "true"]).returncode:
        pytest.skip("needs the right to make namespaces")
    command = [sys.executable, "-m", "benchmarks.soak", "--jobs", "rhythm", "--minutes", "20"]
    command += ["--faults", "2", "--kinds", "worker", "refusal", "--steps", "40", "--pause", "1"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("work was saved again after") == 2
    assert "It ended as an unbroken run does." in done.stdout
