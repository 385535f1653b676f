"""The cluster tutorial, shrunk: from published archives, through an empty bucket, to a service."""

import contextlib
import http.client
import io
import json
import os
import re
import shlex
import subprocess
import sys
import urllib.request

import psutil
import pytest
import soundfile

from beatssl import Tracker
from beatssl.common import storage
from beatssl.models.description import read_description
from beatssl.synth import compose, write_corpus
from tests.deployment.files import JOBS, ROOT
from tests.fetching import hosts
from tests.logbook.servers import running_mlflow
from tests.support import EXAMPLES, TINY_RHYTHM, free_port, wait_for

pytestmark = [pytest.mark.ray, pytest.mark.slow]

ENCODER = "encoder={width: 16, layers: 1, slow_layers: 2, attention_layers: 1, band_channels: 4}"
SHRUNK = [
    *TINY_RHYTHM,
    ENCODER,
    "method.labelling.at=[0.5]",
    "pretrain={steps: 8, validate_every: 4}",
    "cluster={use_gpu: false, train_workers: 1, cpus_per_worker: 1, feed_actors: 1}",
    "cluster={prepare_actors: 1, label_actors: 1}",
    "baselines=[base]",
]


@pytest.fixture(scope="module")
def mlflow_server(tmp_path_factory):
    with running_mlflow(tmp_path_factory.mktemp("mlflow")) as variables:
        yield variables


def mp3(samples):
    soundfile.write(file := io.BytesIO(), samples, 16000, format="MP3")
    return file.getvalue()


def published(copied):
    """Two songs in each corpus, and in FMA also a copy of a test song."""
    songs = [mp3(compose(seed, 12).mixture) for seed in range(6)]
    fma = {f"000/00000{n}.mp3": song for n, song in enumerate([*songs[:2], mp3(copied)])}
    clips = {f"{n}/an_artist-album-01-title-{n}-29.mp3": songs[n] for n in (4, 5)}
    return {
        **hosts.fma("fma_full", fma),
        **hosts.fma("fma_metadata", {"README.txt": b"The job reads no table."}),
        **hosts.jamendo({"00/100.mp3": songs[2], "01/101.mp3": songs[3]}),
        **hosts.magnatagatune(clips),
    }


def script(mirror, variables):
    """The tutorial's commands, with what shrinks them and points them at the test's servers."""
    page = (ROOT / "docs/tutorials/cluster.md").read_text().replace("\\\n", "")
    submit = f"ray job submit --runtime-env-json {shlex.quote(json.dumps({'env_vars': variables}))}"
    added = {
        "fma_full": ["--mirror", mirror, "--connections", 2],
        "check-gpu": ["--cpu", "--precision", "float32", ENCODER],
        "beatssl run full": [*SHRUNK, "log=mlflow"],
        "--dry-run": ["--sample", 2, "cluster.nodes=[{cpus: 4}]"],
    }
    for line in "".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL)).splitlines():
        more = (str(word) for key, words in added.items() if key in line for word in words)
        line = line.replace("ray job submit", submit).replace("--entrypoint-num-gpus 1", "")
        yield f"{line} {shlex.join(more)}"


@contextlib.contextmanager
def serving(model):
    """Run the example, and give a function that posts to it."""
    port = free_port()
    command = [sys.executable, EXAMPLES / "serve.py", model, f"--port={port}", "--most-mb=1"]
    server = psutil.Popen(command, env=os.environ | {"RAY_worker_niceness": "0"})

    def post(body, **headers):
        assert server.poll() is None, "the server has ended"
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=300)) as line:
            with contextlib.suppress(ConnectionRefusedError):
                line.request("POST", "/", body, headers)
                return (reply := line.getresponse()).status, reply.read()
            return None, b""

    try:
        wait_for(lambda: post(b"not audio")[0] == 422, "Ray Serve")
        family = [server, *server.children(recursive=True)]
        sockets = [s for p in family for s in p.net_connections() if s.laddr.port == port]
        assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}
        yield post
    finally:
        for process in [*server.children(recursive=True), server]:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()


@pytest.mark.timeout(1800)
def test_from_an_empty_bucket_to_a_served_model(head, s3, mlflow_server, tmp_path):
    urllib.request.urlopen(urllib.request.Request(f"{s3['AWS_ENDPOINT_URL']}/road", method="PUT"))
    for seed, name in enumerate(("ballroom", "gtzan"), 40):
        songs = write_corpus(tmp_path / name, 2, seed=seed, seconds=12, labelled=True)
        files = {file.name: file.read_bytes() for file in (tmp_path / name).iterdir()}
        (tmp_path / f"{name}.zip").write_bytes(hosts.zip_of(files))
    (tmp_path / "ray_jobs").symlink_to(JOBS)
    variables = s3 | mlflow_server | {"MLFLOW_EXPERIMENT_NAME": "road"}
    with hosts.Host() as host:
        host.files = published(clip := soundfile.read(songs[0])[0])
        broken = "raw_30s_audio-00.tar"
        host.breaks = {broken: (half := len(host.files[broken]) // 2)}
        done = subprocess.run(
            ["bash", "-ec", "\n".join(script(host.url, variables))],
            cwd=tmp_path,
            env=head.env | s3 | {"RAY_API_SERVER_ADDRESS": head.url, "BUCKET": "road"},
            capture_output=True,
            text=True,
            timeout=1500,
        )
    assert done.returncode == 0, done.stdout + done.stderr
    assert (broken, half) in host.starts and "at the given prices" in done.stdout

    metrics = storage.read_json(f"{(run := 's3://road/runs/rhythm')}/metrics.json")
    score = metrics["evaluate"]["mean"]["f1"]
    assert re.search(rf"{run} +finished +rhythm-large .* {score:.3f}", done.stdout)
    assert "probe_f1" in metrics["pretrain"]["history"][-1] and storage.is_file(
        f"{run}/report.html"
    )
    assert (metrics["corpus"]["accepted"], metrics["pretrain"]["training_files"]) == (7, 6)
    data = read_description(run).origin.data
    assert {one.name: one.files for one in data if one.licence} == dict.fromkeys(
        ("fma_full", "jamendo", "magnatagatune"), 2
    )

    from mlflow import MlflowClient

    client = MlflowClient(mlflow_server["MLFLOW_TRACKING_URI"])
    (logged,) = client.search_runs([client.get_experiment_by_name("road").experiment_id])
    assert (logged.info.status, logged.data.metrics["test/f1"]) == ("FINISHED", score)

    with serving(run) as post:
        status, reply = post(mp3(clip))
        expected = Tracker.load(run)(mp3(clip)).as_dict()
        assert status == 200 and json.loads(reply)["beats"] == expected["beats"] != []
        assert post(None, **{"Content-Length": "1000001"})[0] == 413
        assert post(None, **{"Transfer-Encoding": "chunked"})[0] == 411
