import pytest
from pyarrow import fs

from beatssl.common import storage
from beatssl.corpora import CorpusConfig, list_audio, load_labelled, training_audio


@pytest.fixture(autouse=True)
def local_bucket(tmp_path, monkeypatch):
    system = fs.SubTreeFileSystem(str(tmp_path), fs.LocalFileSystem())
    monkeypatch.setattr(storage, "_bucket", lambda root: system)


def test_corpus_at_the_top_of_a_bucket(tree):
    tree("music/000/000002.mp3", "music/a #1.wav")
    files = list_audio([CorpusConfig(path="s3://music/")])
    assert [(file.path, file.group) for file in files] == [
        ("s3://music/000/000002.mp3", "fma/track/2"),
        ("s3://music/a #1.wav", "a #1"),
    ]


def test_labelled_set(tree):
    tree("b/set/a.wav", {"b/set/a.txt": "0.5\n", "b/set/single.split": "a test"})
    (track,) = load_labelled("s3://b/set").tracks
    assert (track.audio, track.dataset, track.split) == ("s3://b/set/a.wav", "set", "test")


def test_marks_above_and_beside_the_audio(tree):
    tree("b/x/a.wav", "b/x/y/b.wav", "b/x/y/c.wav", {"b/x/one.split": "c test"})
    assert [f.name for f in training_audio([CorpusConfig(path="s3://b/x/y")]).files] == ["b.wav"]
    tree({"b/x/labels/two.split": "a test"})
    assert [f.name for f in training_audio([CorpusConfig(path="s3://b/x")]).files] == ["y/b.wav"]
