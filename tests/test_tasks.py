"""Downbeats and tempo, from labels to a tracker."""

import shutil

import numpy as np

from beatssl import Tracker
from beatssl.job import make_job
from beatssl.workflow import run_job
from tests.support import tiny_job


def test_a_joint_model_places_each_beat_in_its_bar(labelled, tuned_run, tmp_path):
    settings = ["finetune.head.task=joint", "decoder.beats_per_bar=[4]"]
    metrics = run_job(tiny_job(*settings, labelled=labelled, start=tuned_run, out=tmp_path))
    assert {"f1", "downbeat_f1", "accuracy1", "pearson"} <= set(metrics["evaluate"]["mean"])
    rhythm = Tracker.load(tmp_path)(labelled / "song_0000.flac")
    assert rhythm.beats_per_bar == 4 and (np.diff(rhythm.positions) % 4 == 1).all()
    np.testing.assert_array_equal(rhythm.downbeats, rhythm.beats[rhythm.positions == 1])


def test_downbeats_alone_are_decoded_at_the_rate_of_bars(labelled, tuned_run, tmp_path):
    job = tiny_job("finetune.head.task=downbeats", labelled=labelled, start=tuned_run, out=tmp_path)
    assert "f1" not in (scores := run_job(job)["evaluate"]["mean"]) and "downbeat_f1" in scores
    rhythm = Tracker.load(tmp_path)(labelled / "song_0000.flac")
    assert not len(rhythm.beats) and 0.7 < np.median(np.diff(rhythm.downbeats)) < 6.1


def test_a_frozen_probe_learns_tempo_from_bpm_files(labelled, tmp_path):
    folder = shutil.copytree(labelled, tmp_path / "set")
    for path in folder.glob("*.beats"):
        bpm = 60 / np.median(np.diff(np.loadtxt(path)[:, 0]))
        path.with_suffix(".bpm").write_text(f"{bpm:.1f}\n")
        path.unlink()
    (folder / "single.split").unlink()
    values = {"recipe": "tempo-small", "labelled": str(folder), "out": str(tmp_path / "run")}
    run_job(make_job(values, ["finetune={probe_examples: 256, steps: 300, crop_seconds: 12}"]))
    tracker = Tracker.load(tmp_path / "run")
    songs = sorted(folder.glob("*.flac"))
    errors = [tracker(song).bpm / float(song.with_suffix(".bpm").read_text()) - 1 for song in songs]
    # The encoder is untrained, so a few are missed; one guess for all would get two or three.
    assert np.count_nonzero(np.abs(errors) < 0.04) >= 7
    assert tracker((np.zeros(16000), 16000)).bpm is None
