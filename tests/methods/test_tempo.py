import itertools

import numpy as np
import pytest
import torch

from beatssl.errors import ConfigError
from beatssl.features.mel import Mel
from beatssl.job import make_job
from beatssl.methods.tempo import Tempo
from beatssl.methods.tempo.loss import equivariance_loss
from beatssl.pipeline.batches import BatchBuilder
from tests.pretexts import PLACES, batches, new_loop
from tests.support import clicks


def job(*settings):
    short = "method={segment_seconds: 9.6, crop_seconds: 8}"
    return make_job({"recipe": "tempo-small", **PLACES}, [short, *settings])


@pytest.mark.parametrize(("form", "loss"), [("ratio", 0.5), ("product", 0.8), ("difference", 1.0)])
def test_each_loss_on_a_worked_case(form, loss):
    pseudo_tempi, rates = torch.tensor([[4.0, 2.0]]), torch.tensor([[1.2, 0.8]])
    assert equivariance_loss(pseudo_tempi, rates, form).item() == pytest.approx(loss)
    assert equivariance_loss(5 * rates, rates, form).item() == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("form", "collapses"), [("ratio", False), ("product", True), ("difference", True)]
)
def test_the_rearranged_losses_collapse_to_zero(form, collapses):
    tiny = job(
        f"method={{form: {form}, crop_seconds: 1}}",
        "method.augment={shift_bands: 0, eq_db: 0, mask_bands: 0}",
        "features.bands=8",
        "encoder={name: dilated, layers: 1, width: 2, flux: false}",
        "pretrain={steps: 200, batch_size: 2, learning_rate: 2e-2, warmup_steps: 0, floor: 0}",
    )
    *_, last = new_loop(tiny).run(batches(tiny), 40)
    assert last["pseudo_tempo"] < 0.1 if collapses else last["pseudo_tempo"] > 0.5


def test_pseudo_tempo_follows_the_true_tempo_of_unstretched_tracks():
    # The same sound at other tempi: there is no stretch in these to read.
    tiny = job("pretrain={steps: 100, batch_size: 6, warmup_steps: 5, learning_rate: 1e-2}")
    tempi = np.arange(90, 150, 4)
    levels = np.stack([Mel()(clicks(9.6, 60 / bpm)) for bpm in tempi])
    builder, loop = BatchBuilder(tiny.method, tiny.features, 6, 1, 0), new_loop(tiny)
    training = [{"features": level} for level in levels[::2]]
    list(loop.run((builder.share(training, step, 0) for step in itertools.count()), 100))
    found = loop.objective.pseudo_tempo(torch.tensor(levels[1::2])).detach().numpy()
    slopes = np.diff(np.log(found)) / np.diff(np.log(tempi[1::2]))
    assert np.median(slopes) == pytest.approx(1, abs=0.35)


def test_sharpness_does_not_give_the_rate_away():
    level, rng = np.zeros((850, 2), np.float32), np.random.default_rng(0)
    level[10::40] = 1
    level = np.apply_along_axis(np.convolve, 0, level, [0.05, 0.24, 0.42, 0.24, 0.05], "same")

    def width(rate):
        crops = [Tempo().stretched(level, rate, Mel(), rng)[:, 0] for _ in range(60)]
        return np.mean([(crop**2).sum() / (np.diff(crop) ** 2).sum() for crop in crops]) ** 0.5

    assert width(0.81) / width(1.19) == pytest.approx(1, abs=0.08)  # 1.47 with no blur


def test_a_crop_that_would_need_padding_is_refused():
    with pytest.raises(ConfigError, match="padding would give the rate away"):
        job("method.crop_seconds=9")
