import math

import numpy as np
import pytest
import torch

from beatssl.job import make_job
from beatssl.methods._stems import Curation
from beatssl.methods.stem_match.loss import stem_match_sums
from beatssl.methods.sync_pred.loss import synchrony_sums
from beatssl.models.calibration import branch_logits, calibrate
from beatssl.models.encoder import delayed
from tests.pretexts import PLACES, batches, new_loop, segments_of


def logits(*curves):
    return torch.tensor(curves, dtype=torch.float32).clamp(1e-12, 1 - 1e-7).logit()


def test_synchrony_loss_on_a_worked_case():
    drums, rest = logits([0.5, 0], [0, 0.5]), logits([0.2, 0], [0.3, 0.4])
    sums = synchrony_sums(torch.stack([drums, rest], -1)[None], 0.25)
    # The first crop's cosines are 1 with its own drums and 0; the second's are 0.8 and 0.6.
    expected = math.log(1 + math.exp(-1 / 0.25)) + math.log(1 + math.exp(-0.2 / 0.25))
    assert sums["loss"].item() == pytest.approx(expected, rel=1e-5)
    assert (sums["count"], sums["chance"]) == (2, pytest.approx(2 * math.log(2)))


def test_stem_match_loss_on_a_worked_case_leaves_out_the_same_song():
    drums, rest = logits([0.5, 0], [0, 0.5], [0.5, 0]), logits([0.2, 0], [0.3, 0.4], [0, 0.1])
    sums = stem_match_sums(torch.stack([drums, rest], 1), torch.tensor([7, 8, 7]), 0.5)
    terms = [1 + math.exp(-2), 1 + 2 * math.exp(-0.4), 1 + math.exp(2)]
    assert sums["loss"].item() == pytest.approx(sum(map(math.log, terms)), rel=1e-5)


@pytest.mark.parametrize(
    ("ratio", "share", "reason"),
    [
        (1.0, 0.35, None),
        (1.0, 0.25, "drums too quiet"),
        (0.45, 1.0, "drums too quiet"),
        (3.9, 1.0, None),
        (4.1, 1.0, "drums too loud"),
    ],
)
def test_the_rms_rule(ratio, share, reason):
    stems = np.full((2, 160_000), 0.1, np.float32)
    stems[0] = 0.1 * ratio * (np.arange(160_000) < share * 160_000)
    assert Curation().objection(stems, 16000) == reason


@pytest.mark.parametrize("recipe", ["sync-pred-small", "stem-match-small"])
def test_the_loss_falls_well_below_chance(recipe):
    settings = ["encoder={layers: 2, width: 8}", "pretrain={steps: 60, batch_size: 4}"]
    job = make_job(
        {"recipe": recipe, **PLACES},
        [*settings, "pretrain.learning_rate=2e-2", "method.temperature=0.25"],
    )
    *_, last = new_loop(job).run(batches(job), 10)
    assert last["loss"] < 0.8 * last["chance"]


@pytest.mark.parametrize("drift", [-3, 4])
def test_calibration_undoes_a_delay_that_the_loss_cannot_see(drift):
    job = make_job({"recipe": "sync-pred-small", **PLACES}, ["encoder={layers: 1, width: 1}"])
    model, stems = new_loop(job).objective.model, [s["features"] for s in segments_of(job.view)]

    def onsets(level):
        return [delayed(level.diff(dim=1, prepend=level[:, :1]).relu().mean(-1, True), drift)]

    for branch, output in zip(model.encoder.branches, model.head.output, strict=True):
        branch.forward = onsets
        output.weight.data.fill_(5)
    calibrate(model, stems, max_delay=0.12, mean_activation=0.1)
    assert model.head.delays.tolist() == [-drift, -drift]
    merged = torch.tensor(np.concatenate([branch_logits(model, s) for s in stems])).amax(1)
    assert merged.sigmoid().mean().item() == pytest.approx(0.1, abs=0.01)
