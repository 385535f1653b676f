"""The `rhythm` method, when the model that it starts from labels the audio at once."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch

from beatssl import load_model, make_job, run_job
from beatssl.errors import ConfigError, DataError
from beatssl.evaluation.change import change_between
from beatssl.models.model import RhythmModel
from beatssl.models.saved import save_model
from beatssl.models.spec import HeadSpec
from beatssl.pretraining.local import pretrain_here
from beatssl.pretraining.plan import plan_pretraining
from beatssl.report.text import summarise
from beatssl.synth.sounds import around_music
from beatssl.training.checkpoint import Checkpoints
from beatssl.workflow.context import Context
from tests.support import prepare_without_ray

SHORT = [
    "method={crop_seconds: 4, generated: {songs: 32, seconds: 4}}",
    "method.labelling={at: [0, 0.5], least_minutes: 2}",
    "pretrain={steps: 4, batch_size: 2, validation_examples: 2, precision: float32}",
]


def prepared(audio, folder, monkeypatch, *settings):
    keys = {"recipe": "rhythm-small", "from": "bundled-2", "audio": str(audio)}
    keys["store"] = str(folder / "store")
    prepare_without_ray(monkeypatch)
    run_job(make_job(keys | {"stages": "prepare"}, SHORT))
    job = make_job(keys | {"out": str(folder / "run")}, [*SHORT, *settings])
    return job, Context(job, None).stored(job.view)


def test_the_starting_model_labels_once_for_all_runs_from_it(unlabelled, tmp_path, monkeypatch):
    job, stored = prepared(unlabelled, tmp_path, monkeypatch)
    assert job.plan == ["prepare", "pretrain"]
    records, start = [], load_model("bundled-2")
    model = pretrain_here(job, stored, lambda record, model: records.append(record))
    assert [record["step"] for record in records] == [2, 4] and model.heard > start.heard
    assert not torch.equal(model.head.output.weight, start.head.output.weight)
    segments = stored.train.sample(3, 0)
    assert change_between(start, start, segments) == {
        "segments": 3,
        "other_beats": 0,
        "other_bars": 0,
    }

    def first_labels(*settings):
        other, asked = prepared(unlabelled, tmp_path, monkeypatch, *settings)[0], []
        phases = other.phases(stored, lambda stage, tasks: asked.extend(tasks) or stage(tasks))
        _, task = plan_pretraining(other, *phases.survey(), 1, Checkpoints(str(tmp_path / "none")))
        phases.begin(0, task)
        return len(asked)

    assert (first_labels("seed=1"), first_labels("from=bundled-1")) == (0, 16)


def test_labels_have_a_stiffness_of_their_own(unlabelled, tmp_path, monkeypatch):
    def labelling(*settings):
        job, stored = prepared(unlabelled, tmp_path, monkeypatch, *settings)
        stages = []
        phases = job.phases(stored, lambda stage, tasks: stages.append(stage) or stage(tasks))
        _, task = plan_pretraining(job, *phases.survey(), 1, Checkpoints(str(tmp_path / "none")))
        phases.begin(0, task)
        decoders = stages[-1].teacher.spec.decoder, task.model.spec.decoder
        return [decoder.transition_lambda for decoder in decoders]

    assert labelling() == [50, 140]
    assert labelling("method.labelling.transition_lambda=null") == [140, 140]  # labelled anew


def test_other_teachers_change_the_labels_and_pass_on_what_they_heard(
    unlabelled, tmp_path, monkeypatch
):
    def trained(*settings):
        job, stored = prepared(unlabelled, tmp_path, monkeypatch, "from=base", *settings)
        return pretrain_here(job, stored)

    once, teacher = ["method.labelling.at=[0]"], load_model("bundled-2")
    alone, taught = trained(*once), trained(*once, "method.labelling.teachers=[bundled-2]")
    assert not torch.equal(alone.head.output.weight, taught.head.output.weight)
    assert taught.heard == alone.heard | teacher.heard > alone.heard
    assert taught.fingerprints.keys() > teacher.fingerprints.keys()
    spec = teacher.spec.model_copy(update={"head": HeadSpec(task="tempo")})
    save_model(RhythmModel(spec), str(tmp_path / "tempo"))
    with pytest.raises(ConfigError, match=r"the teacher .*tempo must find bars"):
        trained(f"method.labelling.teachers=[{tmp_path}/tempo]")


def test_one_file_is_refused_before_any_work(unlabelled, tmp_path, monkeypatch):
    job, stored = prepared(unlabelled / "song_0000.flac", tmp_path, monkeypatch)
    with pytest.raises(DataError, match=r"song_0000.flac: there are at most 0.5 minutes"):
        pretrain_here(job, stored)
    assert not list(Path(job.store).glob("generated-*"))


def test_talk_and_applause_are_refused_before_the_first_step(tmp_path, monkeypatch):
    (tmp_path / "talk").mkdir()
    for seed in range(6):
        sound = around_music(np.random.default_rng(seed), 30 * 16000, 16000)
        soundfile.write(tmp_path / f"talk/{seed}.flac", 0.5 * sound / np.abs(sound).max(), 16000)
    job, stored = prepared(tmp_path / "talk", tmp_path, monkeypatch)
    with pytest.raises(DataError, match="talk: the model finds a clear beat in only about 0"):
        pretrain_here(job, stored, lambda record, model: pytest.fail("it trained"))


def test_labelling_at_once_needs_a_model_that_finds_bars():
    with pytest.raises(ConfigError, match="needs `from` to name a model that finds beats and bars"):
        make_job({"recipe": "rhythm-small", "audio": "a", "out": "b"}, SHORT)


def test_the_summary_says_what_changed():
    change = {"from": "base", "segments": 100, "other_beats": 7, "other_bars": 4}
    pretrain = {"steps": 9, "seconds": 1, "val_loss": None, "history": [{"probe_f1": 0.9}]}
    pretrain["change"] = change | {"probe_before": {"probe_f1": 0.8}}
    assert summarise({"pretrain": pretrain}, None).splitlines()[1:] == [
        "Probe: beat F1 0.900",
        "Probe before, with base: beat F1 0.800",
        "Against base, the model finds other beats in 7 of 100 segments of the audio, and only "
        "other bars in 4.",
    ]
