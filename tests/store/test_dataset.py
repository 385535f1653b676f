"""A store opened for a training loop of one's own."""

import shutil

import numpy as np
import pytest
import soundfile
from torch.utils.data import DataLoader

import beatssl
from beatssl.common import storage
from beatssl.pipeline.chunks import chain
from beatssl.pipeline.steps import Decode, Extract
from beatssl.store import WriteParts
from tests.support import clicks, run_example, tiny_job


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """Four tracks of different tempi, in the views `pulse` and `plain`."""
    music, folder = tmp_path_factory.mktemp("music"), tmp_path_factory.mktemp("store")
    for seed in range(4):
        soundfile.write(music / f"{seed}.wav", clicks(17, 0.25 + seed / 30, seed=seed), 16000)

    def process(context, tasks, views):
        return chain([Decode(views), Extract(views), WriteParts(str(folder))], tasks)

    job = tiny_job("stages=prepare", "also_prepare=tempo-small", audio=music, store=folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("beatssl.workflow.stages.prepare._process", process)
        beatssl.run_job(job)
    return folder


def test_a_view_is_chosen_by_name_by_key_or_by_a_job(store):
    pulse, plain = beatssl.open_store(store, "pulse"), beatssl.open_store(store, "plain")
    assert (len(pulse), len(plain), len(list(plain))) == (8, 4, 4)
    assert pulse[-1]["features"].shape == (350, pulse.settings["features"]["bands"])
    assert "peaks" in pulse[0] and list(plain[0]) == ["features", "song"]
    for view in (pulse.key, tiny_job(store=store, out="run").view):
        assert beatssl.open_store(store, view).key == pulse.key
    with pytest.raises(beatssl.ConfigError, match=f"several views.*{pulse.key}"):
        beatssl.open_store(store)
    with pytest.raises(beatssl.ConfigError, match="has no view 'stems'"):
        beatssl.open_store(store, "stems")


def test_a_folder_that_is_no_finished_store_is_named(store, tmp_path):
    with pytest.raises(beatssl.ConfigError, match=f"{tmp_path}: not a store"):
        beatssl.open_store(tmp_path)
    copy = shutil.copytree(store, tmp_path / "copy")
    shutil.rmtree(next(copy.glob("pulse-*/ledger")))
    with pytest.raises(beatssl.DataError, match="copy: its preparation did not finish"):
        beatssl.open_store(copy, "pulse")


def test_a_view_whose_folder_was_deleted_is_not_offered(store, tmp_path):
    copy = shutil.copytree(store, tmp_path / "copy")
    shutil.rmtree(next(copy.glob("pulse-*")))
    assert beatssl.open_store(copy).settings["name"] == "plain"


@pytest.mark.parametrize(
    ("remote", "start"),
    [(False, "fork"), (True, "fork"), pytest.param(True, "spawn", marks=pytest.mark.slow)],
)
def test_workers_read_every_segment(store, remote, start, request):
    expected, place = list(beatssl.open_store(store, "pulse")), store
    if remote:
        request.getfixturevalue("s3")
        place = f"s3://music/dataset-{start}"
        for entry in storage.walk(str(store)):
            target = place + entry.path.removeprefix(str(store))
            storage.write_bytes(target, storage.read_bytes(entry.path))
    segments = beatssl.open_store(place, "pulse")
    assert len(list(segments)) == len(expected)  # the parent now holds a client and open objects
    loader = DataLoader(segments, 4, num_workers=2, multiprocessing_context=start, timeout=300)
    rows = [{k: v[i].numpy() for k, v in batch.items()} for batch in loader for i in range(4)]
    for row, wanted in zip(rows, expected, strict=True):
        np.testing.assert_array_equal(row["features"], wanted["features"])
        np.testing.assert_array_equal(row["peaks"][row["peaks"] >= 0], wanted["peaks"])
    assert any(row["peaks"][-1] == -1 for row in rows)
    np.testing.assert_array_equal(segments[0]["features"], expected[0]["features"])


def test_a_forked_process_makes_its_own_client(s3):
    class Clients(list):
        def __getitem__(self, index):
            return id(storage.filesystem("s3://music/a")[0])

    clients = Clients([None])
    ours = clients[0]
    (theirs,) = DataLoader(
        clients, None, num_workers=1, multiprocessing_context="fork", timeout=300
    )
    assert theirs != ours == clients[0]


def test_the_example_loop_learns(store):
    lines = run_example("own_loop.py", store, "--view", "pulse", "--epochs", 20).splitlines()
    first, *_, last = (float(line.split()[-1]) for line in lines)
    assert len(lines) == 20 and last < first / 2
