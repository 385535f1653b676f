import math

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from beatssl.features.mel import Mel
from beatssl.methods.plp import Plp
from beatssl.methods.plp.guess import guess_beats
from beatssl.methods.plp.loss import nt_xent, similarities
from beatssl.methods.plp.mining import is_steady, mine
from beatssl.methods.plp.sampling import UNUSED
from tests.support import clicks

FRAMES = 1000


@settings(max_examples=150, deadline=None)
@given(
    spacing=st.floats(10, 60),
    varying=st.sampled_from([0.0, 1.0]),
    crop=st.sampled_from([8, 20]),
    seed=st.integers(0, 2**32 - 1),
)
def test_sampled_frames_obey_the_papers_rules_after_stretching(spacing, varying, crop, seed):
    rng = np.random.default_rng(seed)
    peaks = np.arange(rng.uniform(0, spacing), FRAMES - 1, spacing).round().astype(np.int32)
    # The two bands add up to the source frame, so the example shows where the audio was moved.
    clock = np.stack([np.arange(FRAMES) // 100 * 100, np.arange(FRAMES) % 100], 1)
    method = Plp(crop_seconds=crop, augment={"varying": varying})
    example = method.example({"features": clock, "peaks": peaks}, Mel(), rng)
    source = example["features"].astype(float).sum(1)
    source = source[example["features"][:, 0] >= 0]  # the rest is padding
    rows = example["frames"][0]
    rows = rows[rows[:, 0] != UNUSED]

    assert rows.shape[1] == 12 and rows.min() >= 0 and rows.max() < len(source)
    distance = np.abs(source[rows][..., None] - peaks)
    peak, miss = distance.argmin(-1), distance.min(-1)
    assert miss[:, :7].max() <= 0.6 + 0.3  # half a stretched frame, and half precision
    apart = peak - peak[:, :1]
    assert (apart[:, 1] % 4 == 0).all() and (apart[:, 1] != 0).all()
    assert (apart[:, 2:7] % 4 != 0).all()
    inside = peaks[(peaks >= source[0]) & (peaks <= source[-1])]
    moved = np.interp(inside, source, np.arange(len(source)))
    assert np.abs(rows[:, 7:, None] - moved).min() > 1
    assert len(set(rows[:, 0])) == len(rows)
    if len(inside) >= 8:
        assert abs(len(rows) - 0.8 * len(inside)) <= 2


def test_both_forms_of_the_loss_on_a_worked_case():
    embeddings = torch.tensor([[[2.0, 0.0], [1.0, 0.0], [0.0, 3.0], [-1.0, 0.0]]])
    cosines = similarities(embeddings, torch.tensor([[[[0, 1, 2, 3]]]]))
    assert cosines.flatten().tolist() == [1, 0, -1]
    logits = cosines / 0.5
    negatives = 1 + math.exp(-2)
    assert nt_xent(logits, False).item() == pytest.approx(math.log(negatives) - 2)
    assert nt_xent(logits, True).item() == pytest.approx(math.log(negatives + math.exp(2)) - 2)


@pytest.mark.parametrize(("odd_gap", "steady"), [(20, True), (24, True), (25, False), (15, False)])
def test_spacing_may_vary_by_a_fifth(odd_gap, steady):
    peaks = np.cumsum([5, *[20] * 10, odd_gap, *[20] * 10])
    assert is_steady(peaks, peaks[-1] + 5, 0.2) is steady


def test_a_pulse_in_half_of_a_segment_is_not_steady():
    assert not is_steady(np.arange(0, 500, 20), 1000, 0.2)


def test_the_guess_takes_the_accented_peaks():
    samples = clicks(14, 0.5, first=0.35) + 0.2 * clicks(14, 0.5, first=0.1, seed=1)
    level, peaks = mine(samples, Mel())
    beats, lead = guess_beats(level, peaks, 50.0)
    assert np.median(np.diff(peaks)) == pytest.approx(12.5, abs=1)
    assert np.abs((beats / 50 - 0.35 + 0.25) % 0.5 - 0.25).max() < 0.05
    assert len(beats) >= 26 and lead > 0.05
