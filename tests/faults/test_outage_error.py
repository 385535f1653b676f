"""An outage is a `DataError` to a program, and never a reason to leave a file out."""

import gc
from types import SimpleNamespace

import pytest

from beatssl import AccessError, DataError, OutageError
from beatssl.common import storage
from beatssl.corpora import CorpusConfig, list_audio, load_labelled
from beatssl.distributed.nodes import declared_nodes
from beatssl.job import ClusterConfig, load_job
from beatssl.separation.stems import Stems
from beatssl.workflow.runner import _outlasting
from tests.audio.encoders import write_as
from tests.support import clicks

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
        list_audio([CorpusConfig(path=str(folder))])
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


@pytest.mark.parametrize("name", FILES)
def test_nor_is_one_passed_over_when_the_credentials_expire(folder, monkeypatch, name):
    lose(monkeypatch, name, AccessError("the credentials have expired"))
    with pytest.raises(AccessError):
        load_labelled(str(folder), skip_bad_labels=True)
