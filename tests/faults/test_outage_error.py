"""An outage is a `DataError` to a program, and never a reason to leave a file out."""

import contextlib
import gc
from types import SimpleNamespace

import pytest
import ray.train

from beatssl import AccessError, DataError, OutageError
from beatssl.common import storage
from beatssl.corpora import CorpusConfig, load_labelled, training_audio
from beatssl.distributed import pretrain
from beatssl.distributed.nodes import declared_nodes
from beatssl.job import ClusterConfig, load_job
from beatssl.separation.stems import Stems
from beatssl.training.loop import Progress
from beatssl.workflow.runner import _outlasting
from tests.audio.encoders import write_as
from tests.pretexts import PLACES
from tests.support import clicks, tiny_job

FILES = {
    "a.beats": "0.5\n1.0\n",
    "a.bpm": "120\n",
    "b.svl": "<sv/>",
    "notes.txt": "words\n",
    "tempo.csv": "a.wav,120\n",
    "list.csv": "some,words\n",
}


def lose(monkeypatch, name, error=None):
    read = storage.read_bytes

    def read_unless_lost(uri):
        if uri.endswith(name):
            raise error or OutageError(uri, "could not read it")
        return read(uri)

    monkeypatch.setattr(storage, "read_bytes", read_unless_lost)


@pytest.fixture
def folder(tmp_path):
    sound = write_as("16.wav", tmp_path, clicks(2), 16000).read_bytes()
    (folder := tmp_path / "set").mkdir()
    for name in "ab":
        (folder / f"{name}.wav").write_bytes(sound)
    for name, text in FILES.items():
        (folder / name).write_text(text)
    return folder


@pytest.mark.parametrize("name", FILES)
def test_no_label_file_is_passed_over(folder, monkeypatch, name):
    lose(monkeypatch, name)
    with pytest.raises(DataError, match=name) as raised:
        load_labelled(str(folder), skip_bad_labels=True)
    assert raised.type is OutageError


def test_nor_is_a_split_file_or_a_job_file(folder, monkeypatch):
    (folder / "single.split").write_text("a\ttest\nb\ttrain\n")
    lose(monkeypatch, "single.split")
    with pytest.raises(OutageError):
        training_audio([CorpusConfig(path=str(folder))])
    with pytest.raises(OutageError):
        load_job(folder / "single.split")


def test_nor_is_a_clusters_file_or_a_folder_of_stems(folder, monkeypatch):
    def walk(uri, **options):
        raise OutageError(uri, "could not list it")

    lose(monkeypatch, "notes.txt")
    with pytest.raises(OutageError):
        declared_nodes(ClusterConfig(nodes=str(folder / "notes.txt")))
    monkeypatch.setattr(storage, "walk", walk)
    with pytest.raises(OutageError):
        list(Stems().load().stream(str(folder / "mixture.wav"), 16000))


def test_a_stage_that_starts_again_has_let_go_of_its_pool():
    pools = []

    def pool():
        pools.append("running")
        try:
            yield
        finally:
            pools[0] = "ended"

    def stage(context):
        gc.collect()
        if pools:
            return pools[0]
        next(chunks := pool())  # noqa: F841 - the traceback holds it
        raise OutageError("s3://music/ledger", "could not write it")

    job = SimpleNamespace(cluster=ClusterConfig())
    assert _outlasting(stage, SimpleNamespace(job=job)) == "ended"


def test_training_in_an_outage_starts_again_no_more_often_than_the_job_allows(monkeypatch):
    job, attempts = tiny_job("cluster.max_failures=2", **PLACES), []

    def fit(work, config, plan, scratch):
        attempts.append(config["first"])
        config["mailbox"](OutageError("s3://music/part", "could not read it"))
        raise ray.train.TrainingFailedError("a worker failed")

    monkeypatch.setattr(pretrain, "fit", fit)
    monkeypatch.setattr(pretrain, "open_mailbox", contextlib.nullcontext)
    monkeypatch.setattr(pretrain, "dealt", lambda *_: contextlib.nullcontext())
    monkeypatch.setattr(ray, "put", lambda value: value)
    monkeypatch.setattr(ray, "cluster_resources", dict)
    run, feed = SimpleNamespace(scratch=""), SimpleNamespace(batches=lambda *_: None)
    pools = SimpleNamespace(actors=1)
    plan = SimpleNamespace(workers=1, use_gpu=False, cpus_per_worker=1, pools=pools)
    task = SimpleNamespace(checkpoints=SimpleNamespace(progress=Progress), until=None)
    with pytest.raises(OutageError, match="s3://music/part"):
        _outlasting(
            lambda context: pretrain._train_phase(job, run, feed, plan, None, task, None),
            SimpleNamespace(job=job),
        )
    assert attempts == [0, 0, 0]


@pytest.mark.parametrize("name", FILES)
def test_nor_is_one_passed_over_when_the_credentials_expire(folder, monkeypatch, name):
    lose(monkeypatch, name, AccessError("the credentials have expired"))
    with pytest.raises(AccessError):
        load_labelled(str(folder), skip_bad_labels=True)
