import contextlib
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest
import soundfile

from beatssl.errors import AudioError, BeatsslError, ConfigError
from beatssl.separation.spleeter import Spleeter
from beatssl.separation.spleeter.child import SpleeterEngine
from beatssl.separation.spleeter.home import Home
from tests.separation.installs import stand_in_spleeter

HERE = Path(__file__).parent


def noise(length, seed=0):
    return np.random.default_rng(seed).normal(0, 0.1, (2, length)).astype(np.float32)


def eventually(condition):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("BEATSSL_SPLEETER", str(tmp_path))
    return stand_in_spleeter(tmp_path)


@pytest.fixture
def engine(home):
    with contextlib.closing(Spleeter().load()) as engine:
        yield engine


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    """A checkpoint made with the real package, and that package's separation of a mixture."""
    home = Home.find()
    if not home.is_installed():
        pytest.skip("needs Spleeter's environment: run 'beatssl install-spleeter --no-weights'")
    folder = tmp_path_factory.mktemp("spleeter")
    np.save(folder / "mixture.npy", noise(44100))
    command = [home.python, "-I", HERE / "spleeter_reference.py", folder]
    result = subprocess.run(command, capture_output=True, text=True, timeout=900)
    assert result.returncode == 0, result.stderr
    return folder


def test_agrees_with_the_real_package_and_loads_once(reference):
    mixture, expected = np.load(reference / "mixture.npy"), np.load(reference / "drums.npy")
    moved = (reference / "model").rename(reference / "moved")
    with contextlib.closing(Spleeter(checkpoint=str(moved)).load()) as engine:
        for file in moved.iterdir():
            file.unlink()
        assert engine.drums(mixture[:, :1]).shape == (2, 1)
        np.testing.assert_allclose(engine.drums(mixture), expected, atol=1e-5)
    assert expected.std() > 1e-3


def test_real_package_refuses_a_damaged_checkpoint(reference, tmp_path):
    for name in ("model.index", "model.data-00000-of-00001"):
        (tmp_path / name).write_text("not weights" * 20)
    with pytest.raises(ConfigError, match="model: Spleeter cannot load it .*sstable") as caught:
        Spleeter(checkpoint=str(tmp_path)).load()
    assert "\n" not in str(caught.value)


def test_importing_separators_imports_no_framework():
    modules = ", ".join(f"beatssl.separation.{name}" for name in ("spleeter", "demucs", "stems"))
    code = f"import sys, {modules}; assert not {{'torch', 'tensorflow'}} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True, timeout=300)


def test_missing_environment(home):
    home.receipt.unlink()
    with pytest.raises(ConfigError, match="not installed here; run 'beatssl install-spleeter'"):
        Spleeter().check()


@pytest.mark.parametrize("damage", [Path.unlink, lambda file: file.write_bytes(b"")])
@pytest.mark.parametrize("name", ["model.index", "model.data-00000-of-00001"])
def test_incomplete_checkpoint(home, name, damage):
    damage(home.checkpoint / name)
    with pytest.raises(ConfigError, match="4stems: the Spleeter checkpoint is missing or empty"):
        Spleeter().load()


def test_named_checkpoint_is_never_replaced_by_the_default(home, tmp_path):
    (tmp_path / "empty").mkdir()
    for name in ("empty", "absent"):
        with pytest.raises(ConfigError, match=f"{name}: the Spleeter checkpoint is missing"):
            Spleeter(checkpoint=str(tmp_path / name)).check()


def test_failures_to_start(home):
    (home.checkpoint / "refuse").touch()
    with pytest.raises(ConfigError, match=r"cannot load it \(ValueError: not a checkpoint\)"):
        Spleeter().load()
    home.python.write_text("#!/bin/sh\necho no libpython >&2; exit 127\n")
    with pytest.raises(BeatsslError, match=r"did not start \(exit status 127: no libpython\)"):
        Spleeter().load()


def test_threads_get_their_own_stems_from_one_child(engine):
    pid, mixtures = engine.pid, [noise(30000, seed) for seed in range(32)]
    with ThreadPoolExecutor(8) as pool:
        for mixture, drums in zip(mixtures, pool.map(engine.drums, mixtures), strict=True):
            np.testing.assert_array_equal(drums, mixture / 2)
    assert engine.pid == pid


def test_killed_child_is_restarted_and_outlives_the_thread_that_did_it(engine):
    os.kill(engine.pid, signal.SIGKILL)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(engine.drums, noise(10)).result()
    pid = engine.pid
    np.testing.assert_array_equal(engine.drums(noise(10)), noise(10) / 2)
    assert engine.pid == pid


@pytest.mark.parametrize("fault", ["die", "raise", "short"])
def test_chunk_goes_to_a_new_child_after_a_fault(home, engine, fault):
    pid = engine.pid
    (home.checkpoint / f"{fault}-once").touch()
    np.testing.assert_array_equal(engine.drums(noise(100)), noise(100) / 2)
    assert is_gone(pid)


def test_second_fault_is_an_error_and_the_engine_recovers(home, engine):
    (home.checkpoint / "raise").touch()
    with pytest.raises(BeatsslError, match=r"twice on one chunk \(MemoryError: no room\)$"):
        engine.drums(noise(100))
    (home.checkpoint / "raise").unlink()
    np.testing.assert_array_equal(engine.drums(noise(100, 1)), noise(100, 1) / 2)


def test_a_file_that_ends_two_children_is_rejected(home, engine, tmp_path):
    soundfile.write(path := tmp_path / "song.wav", noise(4000).T, 4000)
    (home.checkpoint / "die").touch()
    with pytest.raises(AudioError, match=r"song.wav: separator crashed .*exit status 3"):
        list(engine.stream(str(path), 4000))


def test_hung_child_is_replaced(home):
    (home.checkpoint / "hang-once").touch()
    with contextlib.closing(SpleeterEngine(home.python, home.checkpoint / "model", 3)) as engine:
        np.testing.assert_array_equal(engine.drums(noise(100)), noise(100) / 2)


def test_busy_child_dies_with_its_parent(home):
    (home.checkpoint / "hang").touch()
    code = (
        "import numpy; from beatssl.separation.spleeter import Spleeter; e = Spleeter().load();"
        "print(e.pid, flush=True); e.drums(numpy.zeros((2, 9), 'f'))"
    )
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as parent:
        try:
            pid = int(parent.stdout.readline())
            eventually((home.checkpoint / "hanging").exists)
        finally:
            parent.kill()
    eventually(lambda: is_gone(pid))


def test_audio_over_ten_minutes_is_whole(engine, tmp_path):
    tone = 0.5 * np.sin(np.arange(4000 * 610) * 0.1)
    soundfile.write(tmp_path / "long.wav", tone, 4000)
    stems = np.concatenate(list(engine.stream(str(tmp_path / "long.wav"), 4000)), axis=1)
    assert stems.shape == (2, len(tone))
    assert np.abs(stems - tone / 2)[:, 400:-400].max() < 1e-3
