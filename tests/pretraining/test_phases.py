"""The `rhythm` method's phases and data stages, with no cluster."""

import pickle
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import torch

from beatssl import open_store
from beatssl.common import storage
from beatssl.errors import DataError
from beatssl.evaluation.metrics import f_measure
from beatssl.job import make_job
from beatssl.methods.rhythm.phases import LabelledSegments, Mixture
from beatssl.models.saved import load_model
from beatssl.pipeline.chunks import chain
from beatssl.pipeline.steps import Decode, Extract
from beatssl.pretraining.local import pretrain_here
from beatssl.pretraining.plan import plan_pretraining
from beatssl.store import WriteParts
from beatssl.store.labels import LabelFiles
from beatssl.synth import compose
from beatssl.training.checkpoint import Checkpoints
from beatssl.training.labelling import Label, label_files, label_segment
from beatssl.workflow import run_job
from beatssl.workflow.context import Context
from tests.support import TINY_RHYTHM

LABEL = {"beats": np.array([0.5, 44.987]), "positions": np.array([7, 1]), "confidence": [0.5, 0.25]}
LABEL["strengths"] = np.array([[1, 0.2], [0.4, 0]])


@pytest.fixture(scope="module")
def store(unlabelled, tmp_path_factory):
    folder = str(tmp_path_factory.mktemp("store"))
    keys = {"recipe": "rhythm-small", "audio": str(unlabelled), "store": folder}

    def process(context, file_tasks, views):
        return chain([Decode(views), Extract(views), WriteParts(folder)], file_tasks)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("beatssl.workflow.stages.prepare._process", process)
        run_job(make_job(keys | {"stages": "prepare"}, TINY_RHYTHM))
    return folder


def job_on(store, *settings):
    job = make_job(
        {"recipe": "rhythm-small", "store": store, "out": "run"}, [*TINY_RHYTHM, *settings]
    )
    return job, Context(job, None).stored(job.view)


def test_a_run_pauses_for_each_round_and_leaves_only_its_last_labels(store):
    job, stored = job_on(store)
    records = []
    model = pretrain_here(job, stored, lambda record, model: records.append(record))
    assert [r["step"] for r in records if "val_loss" in r] == [6, 8, 12, 16]
    assert (model.spec.head.task, model.labelled_tracks, len(model.heard)) == ("joint", 0, 16)
    (folder,) = Path(stored.folder, "labels").glob("step12-*")
    assert not list(Path(stored.folder, "labels").glob("step8-*"))
    labelled = np.concatenate([np.load(path)["segment"] for path in sorted(folder.iterdir())])
    assert labelled.tolist() == list(range(48)) and len(open_store(store)) == 48


def test_labelling_takes_up_the_files_that_are_missing(store, tmp_path):
    job, stored = job_on(store, "method.labelling.segments=10", "method.labelling.at=[0.25]")
    asked = []

    def run_stage(stage, numbers):
        asked.extend(numbers if stage.runs_network else ())
        return stage(numbers)

    phases = job.phases(stored, run_stage)
    builder, task = plan_pretraining(job, *phases.survey(), 1, Checkpoints(str(tmp_path)))
    generated, until = phases.begin(0, task)
    assert (len(generated), until) == (32, 4)
    batches = (builder.share(generated, step, 0) for step in range(4))
    type(task)(**vars(task) | {"until": 4}).run(batches, torch.device("cpu"), 0, 1, lambda r: None)
    assert phases.begin(4, task)[1] == 16 and asked == list(range(10))
    (lost,) = Path(stored.folder).glob("labels/step4-*/000007.npy")
    written = lost.read_bytes()
    lost.unlink()
    phases.begin(4, task)
    assert asked[10:] == [7] and lost.read_bytes() == written


def test_nodes_keep_copies_of_the_generated_songs_that_they_train_on(store):
    job, stored = job_on(store)
    songs, _ = job.phases(stored).begin(0, None)
    assert songs.copied


def test_a_teacher_labels_a_song_through_stretched_and_transposed_versions():
    teacher, song = load_model("bundled"), compose(1, 20)
    config = make_job({"recipe": "rhythm-small", "audio": "a", "out": "b"}).method.labelling
    config = config.changed({"versions": [(0.85, 2), (1.2, -3)], "beat_confidence": (0.65, 0.9)})
    label = label_segment(teacher, config, "float32", teacher.spec.features(song.mixture))
    assert f_measure(song.beats, label["beats"]) > 0.95 and label["confidence"][0] > 0.8
    assert np.median(label["strengths"][label["positions"] == 1], axis=0).min() > 0.5
    hiss = np.random.default_rng(0).normal(0, 0.1, 20 * 16000).astype(np.float32)
    doubt = label_segment(teacher, config, "float32", teacher.spec.features(hiss))["confidence"]
    assert config.weights(doubt).max() < 0.25


def test_labels_are_the_same_when_other_actors_decode(tmp_path):
    teacher = load_model("bundled")
    config = make_job({"recipe": "rhythm-small", "audio": "a", "out": "b"}).method.labelling
    segments = [{"features": teacher.spec.features(compose(n, 5).mixture)} for n in range(3)]
    whole, divided = (
        Label(teacher, config, "float32", segments, np.arange(3), LabelFiles(str(folder), 3, 2))
        for folder in (tmp_path / "whole", tmp_path / "divided")
    )
    assert list(whole([0, 1])) == list(divided.decode(divided.run_network([0, 1]))) == [0, 1]
    for ours, theirs in zip(whole.paths(), divided.paths(), strict=True):
        assert Path(ours).read_bytes() == Path(theirs).read_bytes()


def test_any_of_a_million_labels_is_read_with_no_index(tmp_path):
    labels = label_files(str(tmp_path), 1_400_000)
    number, row = divmod(1_399_999, labels.size)
    labels.write(number, [(segment, LABEL) for segment in range(row + 1)])
    segments = LabelledSegments([{"features": n} for n in range(row + 1)], labels)
    found = segments[1_399_999]
    assert {name: np.asarray(found[name]).tolist() for name in LABEL} == {
        name: np.asarray(values).tolist() for name, values in LABEL.items()
    }
    assert found["features"] == row and len(labels.paths()) == number + 1
    assert len(pickle.dumps(labels)) < 1000


@pytest.mark.parametrize("harm", [lambda data: data[:-9], lambda data: data[:-9] + b"x" * 9])
def test_damaged_labels_are_named(harm, tmp_path):
    labels = label_files(str(tmp_path), 1)
    labels.write(0, [(0, LABEL)])
    path = Path(labels.path(0))
    path.write_bytes(harm(path.read_bytes()))
    with pytest.raises(DataError, match="000000.npy: damaged labels"):
        labels[0]


@pytest.mark.parametrize(("real", "generated"), [(7, 500), (500, 7), (40, 40)])
def test_a_mixture_keeps_its_share_and_holds_every_segment(real, generated):
    mixture = Mixture(
        [("real", n) for n in range(real)], [("made", n) for n in range(generated)], 0.4
    )
    drawn = [mixture[index] for index in range(len(mixture))]
    assert Counter(kind for kind, _ in drawn)["made"] / len(drawn) == pytest.approx(0.4, abs=0.01)
    assert len(set(drawn)) == real + generated


@pytest.mark.slow
def test_songs_and_labels_go_into_a_store_on_object_storage(store, s3):
    remote = "s3://music/rhythm-store"
    for path in Path(store).rglob("*.*"):
        if not re.search("generated-|/labels/", name := str(path.relative_to(store))):
            storage.write_bytes(f"{remote}/{name}", path.read_bytes())
    weights = [pretrain_here(*job_on(place)).state_dict() for place in (store, remote)]
    torch.testing.assert_close(*weights)
    assert sum(entry.path.endswith(".npy") for entry in storage.walk(remote)) == 48
