import os
import subprocess
import sys
import urllib.request
from pathlib import Path

import psutil
import pytest

from beatssl.synth import write_corpus
from tests.distributed.conftest import answers
from tests.support import SONG_SECONDS, free_port, tiny_job, wait_for

# `ray start` takes some fixed ports, so only one of pytest's workers may run these fixtures.
_STARTED_CLUSTERS = {"head", "cluster", "lone_head"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Group the tests for `--dist loadgroup`, with the longest first and each file kept whole."""
    files = {}
    for item in items:
        files.setdefault(item.path, []).append(item)
    turns = {}
    for path, tests in files.items():
        started = any(_STARTED_CLUSTERS.intersection(test.fixturenames) for test in tests)
        lasts = any(mark.name in ("ray", "timeout") for t in tests for mark in t.iter_markers())
        turns[path] = 0 if started else 1 if lasts else 2
        for test in tests:
            name = "clusters" if started else f"{path.parent.name}.{path.stem}"
            test.add_marker(pytest.mark.xdist_group(name))
    items.sort(key=lambda item: turns[item.path])


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BEATSSL_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def real_data():
    """The folder of real music: gtzan/, spcup/, wild/, multitrack/ and fma_small/."""
    folder = os.environ.get("BEATSSL_DATA")
    if not folder:
        pytest.skip("needs real music: set BEATSSL_DATA")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def unlabelled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unlabelled")
    write_corpus(str(folder), 16, seed=11, seconds=SONG_SECONDS, labelled=False)
    return folder


@pytest.fixture(scope="session")
def labelled(tmp_path_factory):
    """Six train, two validation and three test songs."""
    folder = tmp_path_factory.mktemp("labelled")
    songs = write_corpus(str(folder), 11, seed=12, seconds=SONG_SECONDS, labelled=True)
    splits = ["train"] * 6 + ["val"] * 2 + ["test"] * 3
    lines = (f"{Path(song).stem}\t{split}\n" for song, split in zip(songs, splits, strict=True))
    (folder / "single.split").write_text("".join(lines))
    return folder


@pytest.fixture(scope="session")
def tuned_run(labelled, tmp_path_factory):
    """A run that holds a small tracker, trained from scratch."""
    from beatssl.workflow import run_job

    out = tmp_path_factory.mktemp("tuned")
    run_job(tiny_job("finetune.steps=80", "finetune.validate_every=40", labelled=labelled, out=out))
    return out


@pytest.fixture(scope="session")
def s3():
    """moto's S3 server on loopback, with the empty bucket `music`. Gives its clients' variables."""
    port = free_port()
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    server = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    variables = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": "test",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    try:
        create = urllib.request.Request(f"http://127.0.0.1:{port}/music", b"", method="PUT")
        wait_for(lambda: answers(create), "moto")
        with pytest.MonkeyPatch.context() as patch:
            for name, value in variables.items():
                patch.setenv(name, value)
            yield variables
    finally:
        server.kill()
