import functools
import hashlib
import http.server
import io
import json
import sys
import tarfile
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import typer
from typer.testing import CliRunner

from beatssl.cli.spleeter import install_spleeter
from beatssl.errors import BeatsslError, ConfigError, DataError
from beatssl.separation.spleeter import Spleeter, checkpoint
from beatssl.separation.spleeter.checkpoint import fetch_checkpoint, find_checkpoint
from beatssl.separation.spleeter.home import Home
from beatssl.separation.spleeter.install import find_python, install_environment

PYTHON = """#!/bin/sh
case "$*" in
  *version_info*) echo {version} ;;
  *"-m venv"*) /bin/mkdir -p "$4/bin" && /bin/cp "$0" "$4/bin/python" ;;
  *"-m pip"*)
    echo install >> "{folder}/calls"; /bin/sleep 0.1
    if [ -e "{folder}/offline" ]; then echo "ERROR: no distribution"; exit 1; fi ;;
esac
"""

CHECKPOINT = {
    "./checkpoint": b'model_checkpoint_path: "model"\n',
    "./model.index": b"index",
    "./model.data-00000-of-00001": b"weights",
}


def fake_python(folder, name="python3.10", version="3.10"):
    folder.mkdir(exist_ok=True)
    (folder / name).write_text(PYTHON.format(version=version, folder=folder))
    (folder / name).chmod(0o755)
    return str(folder / name)


def publish(folder, files=CHECKPOINT):
    folder.mkdir(exist_ok=True)
    with tarfile.open(folder / "4stems.tar.gz", "w:gz") as tar:
        for name, data in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            tar.addfile(member, io.BytesIO(data))
    digest = hashlib.sha256((folder / "4stems.tar.gz").read_bytes()).hexdigest()
    (folder / "checksum.json").write_text(json.dumps({"4stems": digest}))
    return str(folder)


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("BEATSSL_SPLEETER", str(tmp_path / "home"))
    monkeypatch.setattr(checkpoint, "RELEASE", str(tmp_path / "release"))
    return Home.find()


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_folder_is_the_argument_then_the_variable_then_the_cache(home, tmp_path, monkeypatch):
    assert Home.find(str(tmp_path)).folder == tmp_path
    assert Home.find().folder == tmp_path / "home"
    monkeypatch.delenv("BEATSSL_SPLEETER")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert Home.find().folder == tmp_path / "beatssl/spleeter"


def test_search_for_an_old_enough_python(tmp_path, monkeypatch):
    new = fake_python(tmp_path / "a", "python3", "3.12")
    monkeypatch.setattr(sys, "executable", new)
    monkeypatch.setenv("PATH", f"{tmp_path}/a:{tmp_path}/b")
    with pytest.raises(ConfigError, match="no Python 3.8 to 3.11"):
        find_python()
    fake_python(tmp_path / "a", version="broken shim")
    assert fake_python(tmp_path / "b") == find_python()
    with pytest.raises(ConfigError, match="python3: not a Python 3.8 to 3.11"):
        find_python(new)


def test_simultaneous_installers_install_once(home, tmp_path):
    python = fake_python(tmp_path)
    with ThreadPoolExecutor(4) as pool:
        created = list(pool.map(lambda _: install_environment(home, python), range(4)))
    assert sum(created) == 1
    assert (tmp_path / "calls").read_text() == "install\n"


def test_failed_installation_is_done_again(home, tmp_path):
    python = fake_python(tmp_path)
    (tmp_path / "offline").touch()
    with pytest.raises(BeatsslError, match=r"install.log: cannot install .*no distribution"):
        install_environment(home, python)
    assert not home.is_installed()
    (tmp_path / "offline").unlink()
    assert install_environment(home, python)


def test_command(home, tmp_path):
    app = typer.Typer()
    app.command()(install_spleeter)
    first = CliRunner().invoke(app, ["--no-weights", "--python", fake_python(tmp_path)])
    assert first.exit_code == 0
    assert not home.checkpoint.exists()
    publish(tmp_path / "release")
    second = CliRunner().invoke(app, [])
    assert "already installed" in second.output
    Spleeter().check()


def test_fetch_over_http(home, server, tmp_path):
    with pytest.raises(DataError, match="checksum.json: cannot fetch .*404"):
        fetch_checkpoint(home, f"{server}/release")
    publish(tmp_path / "release", CHECKPOINT | {"../../stray": b"x"})
    assert fetch_checkpoint(home, f"{server}/release")
    assert not fetch_checkpoint(home, f"{server}/release")
    assert find_checkpoint(home.checkpoint) == home.checkpoint / "model"
    assert list(tmp_path.rglob("stray")) == [home.checkpoint / "stray"]


def test_bad_archives_leave_nothing(home, tmp_path):
    release = publish(tmp_path / "release", {"README": b"no weights"})
    with pytest.raises(DataError, match="holds no checkpoint"):
        fetch_checkpoint(home, release)
    (tmp_path / "release/4stems.tar.gz").write_bytes(b"cut")
    with pytest.raises(DataError, match="does not match its published checksum"):
        fetch_checkpoint(home, release)
    assert [path.name for path in home.folder.iterdir()] == [".install.lock"]


def test_fetch_keeps_files_that_are_in_its_way(home, tmp_path):
    home.checkpoint.mkdir(parents=True)
    (home.checkpoint / "notes").write_text("mine")
    with pytest.raises(ConfigError, match="holds files but no whole checkpoint"):
        fetch_checkpoint(home, publish(tmp_path / "release"))
