"""What lies outside the annotated passages of a track is unknown."""

import itertools

import numpy as np
import pytest

from beatssl.corpora import LabelledTrack
from beatssl.corpora.annotations import Annotation
from beatssl.finetuning.batches import FinetuneBatches
from beatssl.pipeline.labelled import Clip
from beatssl.training.config import FinetuneConfig


def beats(*spans):
    return Annotation(np.concatenate([np.arange(start, end, 0.5) for start, end in spans]))


@pytest.mark.parametrize(
    ("annotation", "passages"),
    [
        (beats((0.4, 29)), [[0, 30]]),
        (beats((7, 30)), [[0, 30]]),  # an intro
        (beats((0, 10)), [[0, 9.75]]),
        (beats((10, 30)), [[9.75, 30]]),
        (beats((4, 10), (20, 30)), [[3.75, 9.75], [19.75, 30]]),
        (beats((0, 10), (11, 30.9)), [[0, 30.5]]),  # a short rest, and a beat past the end
        (Annotation(np.array([12.0])), [[11.9, 12.1]]),
        (Annotation(np.arange(1.0, 30, 4)), [[0, 30]]),  # slow bars
        (Annotation(np.zeros(0)), [[0, 30]]),
    ],
)
def test_the_passages_of_an_annotation(annotation, passages):
    np.testing.assert_allclose(annotation.passages(30), passages)
    assert annotation.covers(annotation.times, 30).all()


def test_what_is_covered():
    annotation = beats((4, 10), (20, 30))
    assert annotation.covers(np.array([0, 4.2, 15, 30]), 30).tolist() == [False, True, False, True]
    assert annotation.annotated_seconds(30) == 16.25


def crops(annotation, seconds):
    """Draw crops of a spectrogram that holds its own time, and return the times and the batch."""
    track = LabelledTrack("a", "set", "a", "a", "a", annotation, None, None)
    clip = Clip(track, np.arange(seconds * 50, dtype=np.float32)[:, None] / 50, "")
    config = FinetuneConfig(crop_seconds=12, batch_size=40)
    (batch,) = itertools.islice(FinetuneBatches(config, 50, [clip]).batches(0), 1)
    return batch["features"][..., 0], batch["targets"][..., 0], batch["weights"][..., 0]


def test_crops_lie_on_the_labels_and_the_rest_gives_no_loss():
    annotation = beats((20, 26), (100, 130))
    times, targets, weights = crops(annotation, 200)
    assert annotation.covers(times[weights > 0].round(2), 200).all()
    assert (weights.sum(axis=1) > 4 * 50).all() and (times[:, 0] < 26).any()
    assert (times[weights == 0] > 0).any()  # the music around a short passage is still heard
    np.testing.assert_allclose(
        times[targets == 1], (2 * times[targets == 1]).round() / 2, atol=0.02
    )


def test_an_intro_is_taught_as_having_no_beats():
    times, targets, weights = crops(beats((7, 30)), 30)
    intro = times < 6.9
    assert intro.any() and weights[intro].all() and not targets[intro].any()
