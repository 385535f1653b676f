import dataclasses
import itertools

import numpy as np
import pytest
import torch

from beatssl.corpora import load_labelled
from beatssl.errors import ConfigError
from beatssl.finetuning.batches import FinetuneBatches
from beatssl.finetuning.fitting import Finetuning
from beatssl.finetuning.self_training import confident, student_of
from beatssl.models.model import RhythmModel
from beatssl.pipeline.labelled import load_clip
from beatssl.training.targets import widened
from beatssl.workflow import run_job
from tests.support import tiny_job


def finetuning(labelled, *settings):
    job = tiny_job(*settings, labelled=labelled, out="run")
    clips = [
        load_clip(track, job.model_spec()) for track in load_labelled(str(labelled)).tracks[:2]
    ]
    start = RhythmModel(job.model_spec(pretraining=True))
    return Finetuning(job.model_spec(), start, job.finetune, clips[:1], clips[1:], seed=0)


def test_targets_are_widened_as_in_the_paper():
    targets = widened(np.array([0, 6]), 10)
    assert targets.tolist() == [1, 0.5, 0.25, 0, 0.25, 0.5, 1, 0.5, 0.25, 0]


@pytest.mark.parametrize("head", ["linear", "mlp"])
@pytest.mark.parametrize("freeze", [True, False])
def test_the_encoder_moves_unless_it_is_frozen(labelled, head, freeze):
    task = finetuning(labelled, f"finetune={{freeze: {freeze}, head: {{name: {head}}}}}")
    model, _ = task.run(lambda activations: 0.5)
    assert torch.equal(*(m.encoder.branches[0].stem.weight for m in (model, task.start))) is freeze
    assert model.head.layer_weights.abs().max() > 0
    assert len(model.head.hidden) == (2 if head == "mlp" else 0)


def test_the_best_validation_picks_the_model(labelled):
    task, scores, seen = finetuning(labelled, "finetune.steps=30"), iter([0.2, 0.9, 0.4]), []

    def score(activations):
        seen.append(activations[0])
        return next(scores)

    model, progress = task.run(score)
    assert (progress.best_step, progress.best_score) == (20, 0.9)
    np.testing.assert_array_equal(model.activations(task.validation[0].features), seen[1])


def test_a_joint_head_starts_from_the_beat_head(labelled):
    task = finetuning(labelled, "finetune.head.task=joint")
    features = task.train[0].features
    joint = task.start.respecified(task.spec).activations(features)
    np.testing.assert_allclose(joint[:, 0], task.start.activations(features)[:, 0], atol=1e-6)
    assert joint.shape[1] == 2


def test_a_student_learns_from_the_confident_segments_only(labelled, monkeypatch):
    settings = "finetune.self_training={steps: 10, keep: 0.5, batch_size: 2, validate_every: 10}"
    task, read = finetuning(labelled, settings, "store=store"), []

    class Segments(list):
        def __getitem__(self, index):
            read.append(index)
            return {"features": task.train[0].features[:300]}

    def by_number(labels, share):
        labels = list(labels)
        assert all(0 < label.confidence <= 1 and len(label.beat) for label in labels)
        return confident([label._replace(confidence=label.segment) for label in labels], share)

    monkeypatch.setattr("beatssl.finetuning.self_training.confident", by_number)
    teacher, _ = task.run(lambda _: 0.5)
    student = student_of(teacher, dataclasses.replace(task, unlabelled=Segments(range(4))))
    read.clear()
    assert [record["step"] for record in student.run(lambda _: 0.5)[1].history] == [10]
    assert set(read) == {2, 3}


def test_a_set_gets_its_share_of_the_crops_whatever_its_size(labelled):
    task = finetuning(
        labelled, "finetune={shares: {few: 0.75}, augment: {eq_db: 0, mask_bands: 0}}"
    )
    (clip,) = task.train
    track, loud = dataclasses.replace(clip.track, dataset="few"), np.full_like(clip.features, 99)
    clips = [dataclasses.replace(clip, track=track, features=loud), *[clip] * 9]
    batches = itertools.islice(FinetuneBatches(task.config, 50, clips).batches(0), 100)
    share = np.mean([batch["features"][:, 0, 0] > 90 for batch in batches])
    assert share == pytest.approx(0.75, abs=0.06)


def test_a_share_of_an_unknown_set_is_refused(labelled, tmp_path):
    with pytest.raises(ConfigError, match="finetune.shares: no labelled set is 'x'"):
        run_job(tiny_job("finetune.shares.x=0.5", labelled=labelled, out=tmp_path))


def test_the_downbeat_weight_acts_on_downbeats_alone(labelled):
    task = finetuning(labelled, "finetune={head: {task: joint}, downbeat_weight: 3}")
    batch = next(FinetuneBatches(task.config, 50, task.train).batches(0))
    assert batch["weights"][0, 0].tolist() == [1, 3]
