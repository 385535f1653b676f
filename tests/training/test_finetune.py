import numpy as np
import pytest
import torch

from beatssl.corpora import load_labelled
from beatssl.models.model import RhythmModel
from beatssl.pipeline.labelled import load_clip
from beatssl.training.finetune import Finetuning
from beatssl.training.targets import widened
from tests.support import tiny_job


def finetuning(labelled, *settings):
    job = tiny_job(*settings, labelled=labelled, out="run")
    clips = [load_clip(track, job.features) for track in load_labelled(str(labelled)).tracks[:2]]
    start = RhythmModel(job.model_spec(head=False))
    return Finetuning(job.model_spec(), start, job.finetune, clips[:1], clips[1:], seed=0)


def test_targets_are_widened_as_in_the_paper():
    targets = widened(np.array([0, 6]), 10)
    assert targets.tolist() == [1, 0.5, 0.25, 0, 0.25, 0.5, 1, 0.5, 0.25, 0]


@pytest.mark.parametrize("head", ["linear", "mlp"])
@pytest.mark.parametrize("freeze", [True, False])
def test_the_encoder_moves_unless_it_is_frozen(labelled, head, freeze):
    task = finetuning(labelled, f"finetune={{freeze: {freeze}, head: {{name: {head}}}}}")
    model, _ = task.run(lambda activations: 0.5)
    assert torch.equal(model.encoder.stem.weight, task.start.encoder.stem.weight) is freeze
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
