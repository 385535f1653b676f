"""Jobs, trials, validation and the probe give the scores of `beatssl evaluate`."""

import pickle

import numpy as np
import pytest
import soundfile

from beatssl import Tracker, make_job
from beatssl.evaluation.assess import assess_tracker
from beatssl.evaluation.labelled_data import load_tracks
from beatssl.evaluation.probe import Probe
from beatssl.evaluation.protocols import Split
from beatssl.evaluation.scoring import (
    Prediction,
    decode_and_score,
    mean_scores,
    predict,
    validation_score,
)
from beatssl.evaluation.sets import ScoredSet
from beatssl.finetuning.plan import validator
from beatssl.pipeline.labelled import load_clip
from beatssl.sweeps import runner
from beatssl.sweeps.trials import Trial
from beatssl.training.loop import Progress
from beatssl.workflow import run_job
from tests.support import clicks

RATE = 16000


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Music whose beats cannot be told from the activations alone.

    The labels run through the pause, since a pause without labels counts in no score.
    """
    folder, music = tmp_path_factory.mktemp("awkward"), clicks(7, 0.5)
    beats, hiss = np.arange(0.1, 6.9, 0.5), np.random.default_rng(0).normal(0, 0.02, 6 * RATE)
    for name, samples, times in (
        ("pause", np.r_[music, np.zeros(5 * RATE), music], np.arange(0.1, 18.9, 0.5)),
        ("hiss", np.r_[music, hiss, music], np.r_[beats, beats + 13]),
        ("quiet", np.r_[music, music] / 100, np.r_[beats, beats + 7]),
    ):
        soundfile.write(folder / f"{name}.wav", samples, RATE, "FLOAT")
        rows = (f"{time:.3f}\t{number % 4 + 1}\n" for number, time in enumerate(times))
        (folder / f"{name}.beats").write_text("".join(rows))
    return folder


@pytest.fixture(scope="module")
def tracker():
    return Tracker.load()


@pytest.fixture(scope="module")
def clips(folder, tracker):
    return [load_clip(track, tracker.spec.front_end) for track in load_tracks(str(folder))]


@pytest.fixture(scope="module")
def expected(clips, tracker):
    return assess_tracker([ScoredSet("", "all", [clip.track for clip in clips])], tracker)


def assert_same(rows, expected):
    for row, wanted in zip(rows, expected["tracks"], strict=True):
        assert {key: row[key] for key in wanted if key != "set"} | {"set": ""} == wanted


def test_the_evaluate_stage(folder, expected, tmp_path):
    metrics = run_job(make_job({"test": str(folder), "out": str(tmp_path)}))
    assert_same(metrics["evaluate"]["tracks"], expected)


def test_a_trial_is_scored_with_the_decoder_of_its_own_model(
    folder, clips, tracker, expected, monkeypatch
):
    values = {"from": "bundled", "labelled": str(folder), "out": "unused"}
    job = make_job(values, ["decoder={min_bpm: 150, max_bpm: 170}"])
    tuned = tracker.model, Progress(best_score=0.0)
    monkeypatch.setattr(runner, "finetune_model", lambda *args, **options: tuned)
    tracks = [clip.track for clip in clips]
    known = {(tracker.spec.front_end, clip.track.audio): clip for clip in clips}
    trial = Trial("pretrained", [Split(tracks, tracks, tracks)], {})
    result, _ = runner.TrialRunner(job, known, tracker.model, {}).run(
        trial, decode_and_score, print
    )
    assert_same(result["test"], expected)


def test_validation_and_the_probe(clips, tracker, expected):
    activations = [tracker.model.activations(clip.features) for clip in clips]
    validate = validator(decode_and_score, tracker.spec, clips)
    assert validate(activations) == validation_score(expected["tracks"])
    assert Probe(tracker.spec, clips)(tracker.model)["probe_f1"] == expected["mean"]["f1"]


def test_the_activations_alone_would_give_other_scores(clips, tracker, expected):
    bare = [Prediction(each.track, each.activations) for each in predict(tracker.model, clips)]
    f1 = mean_scores(decode_and_score(tracker.spec, bare, quick=True))["f1"]
    assert f1 > 0.5 and abs(f1 - expected["mean"]["f1"]) > 0.02


def test_workers_are_sent_a_small_part_of_the_spectrogram(clips, tracker):
    sent = len(pickle.dumps(predict(tracker.model, clips)))
    assert sent < sum(clip.features.nbytes for clip in clips) * 0.4
