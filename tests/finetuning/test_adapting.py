"""Adaptive fine-tuning of the bundled model, with a short schedule."""

import json
import re

import numpy as np
import pytest
import soundfile
import torch
import yaml

from beatssl import Tracker, load_model
from beatssl.cli import main
from beatssl.evaluation.metrics import f_measure
from beatssl.finetuning.choices import usual_blend
from beatssl.finetuning.judging import blended
from beatssl.job import RunFolder, load_job, make_job
from beatssl.report.text import summarise
from beatssl.training.checkpoint import Checkpoints
from beatssl.workflow import run_job
from tests.drum_machine import RATE, play
from tests.support import prepare_without_ray

TEMPI = (104, 110, 114, 118, 122)


@pytest.fixture(autouse=True)
def _short(monkeypatch):
    monkeypatch.setattr("beatssl.finetuning.schedule._STEPS_OF_ONE_TRACK", 4)
    monkeypatch.setattr("beatssl.finetuning.schedule._FROM_SCRATCH", 1)
    monkeypatch.setattr("beatssl.finetuning.schedule._CROPS_A_TRACK", 1)
    monkeypatch.setattr("beatssl.finetuning.schedule._LEAST_FROM_SCRATCH", 4)


def song(bpm, beats_a_beat=1):
    played = play("rock", bpm, [4] * 5)
    places = np.arange(0, len(played.beats) - 1, 1 / beats_a_beat)
    return played.audio[0], np.interp(places, np.arange(len(played.beats)), played.beats)


def labelled_set(folder, tempi, beats_a_beat=1):
    if not (labelled := folder / "labelled").exists():
        labelled.mkdir()
        for bpm in tempi:
            samples, beats = song(bpm, beats_a_beat)
            soundfile.write(labelled / f"{bpm}.wav", samples, RATE)
            np.savetxt(labelled / f"{bpm}.beats", beats)
    return labelled


def tune(folder, tempi, beats_a_beat=1, out="run", start="bundled", settings=()):
    labelled = labelled_set(folder, tempi, beats_a_beat)
    keys = {"from": start, "labelled": str(labelled), "out": str(folder / out)}
    metrics = run_job(make_job(keys, ["finetune.precision=float32", *settings]))
    return metrics["finetune"], summarise(metrics, keys["out"])


def test_a_model_that_is_right_stays_near(tmp_path):
    tuned, text = tune(tmp_path, TEMPI[:4])
    model, start = load_model(tmp_path / "run"), load_model()
    assert tuned["adaptation"]["blend"] < usual_blend(4)
    assert model.spec.decoder == start.spec.decoder
    assert (
        model.labelled_tracks == start.labelled_tracks + 4 and len(model.heard - start.heard) == 4
    )
    assert "on 4 tracks, by cross-validation" in text
    assert re.search(r"before +after +change\nbeat F1 +0.9\d+ +0.9\d+ \(\S+ to \S+\) +[+-]", text)
    page = (tmp_path / "run/report.html").read_text()
    assert "<th>before</th>" in page and page.count("(worst)") == page.count("(best)") == 2
    assert [part["name"] for part in tuned["parts"]] == ["fold-1", "fold-2", ""]
    again, text = tune(tmp_path, (), out="again", start=str(tmp_path / "run"))
    assert again["adaptation"]["after"] is None and "already heard 4 tracks" in text


def test_a_given_blend_is_obeyed(tmp_path):
    for out, blend in (("whole", 1), ("part", 0.25)):
        tune(tmp_path, TEMPI[:1], out=out, settings=[f"finetune={{steps: 3, blend: {blend}}}"])
    start, whole, part = (
        load_model(place).head.output.weight
        for place in ("bundled", tmp_path / "whole", tmp_path / "part")
    )
    assert not torch.equal(whole, start) and torch.equal(part, torch.lerp(start, whole, 0.25))
    tuned, _ = tune(tmp_path, TEMPI[:1], settings=["finetune={adapt: true, blend: 0.25}"])
    assert tuned["adaptation"]["blend"] == 0.25


def test_five_tracks_teach_double_tempo(tmp_path):
    chosen = tune(tmp_path, TEMPI, 2)[0]["adaptation"]
    assert chosen["after"]["f1"] > chosen["before"]["f1"] + 0.2
    samples, beats = song(116, 2)
    assert f_measure(beats, Tracker.load(tmp_path / "run")(samples, RATE).beats) > 0.9


def test_one_track_is_too_few_to_know(tmp_path):
    tuned, text = tune(tmp_path, TEMPI[:1])
    assert "too few tracks to know" in text and tuned["adaptation"]["after"] is None


def test_loops_too_short_to_score_do_not_pass_for_another_domain(tmp_path):
    (labelled := tmp_path / "labelled").mkdir()
    for bpm in TEMPI[:4]:
        samples, beats = song(bpm)
        soundfile.write(labelled / f"{bpm}.wav", samples[: 4 * RATE], RATE)
        np.savetxt(labelled / f"{bpm}.beats", beats[beats < 4])
    tuned, text = tune(tmp_path, ())
    assert tuned["adaptation"]["blend"] == usual_blend(4)
    assert tuned["adaptation"]["after"] is None and "too few tracks to know" in text


def test_a_new_model_is_not_blended(tmp_path):
    tuned, text = tune(tmp_path, TEMPI[:4], start=None)
    assert (tuned["adaptation"]["blend"], tuned["adaptation"]["before"]) == (1, None)
    assert "Held-out score on 4 tracks" in text and "before" not in text


def test_a_run_stopped_between_the_folds_ends_as_an_unbroken_one(tmp_path, monkeypatch):
    whole, resume = tune(tmp_path, TEMPI[:2], out="whole")[0], Checkpoints.resume

    def stop(self, loop):
        if self.folder.endswith("fold-2"):
            raise KeyboardInterrupt
        resume(self, loop)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpoints, "resume", stop)
        tune(tmp_path, ())
    resumed = tune(tmp_path, ())[0]
    assert len(resumed["history"]) == 3  # two folds, and the run on both tracks
    assert [r["loss"] for r in resumed["history"]] == [r["loss"] for r in whole["history"]]
    torch.testing.assert_close(*(load_model(tmp_path / n).state_dict() for n in ("run", "whole")))


def test_the_taught_model_labels_the_other_audio(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("beatssl.finetuning.schedule._STUDENT_STEPS", (2, 2))
    monkeypatch.setattr("beatssl.finetuning.choices.mean_merit", lambda scores: 1)
    prepare_without_ray(monkeypatch)
    (music := tmp_path / "music").mkdir()
    soundfile.write(music / "other.wav", song(116)[0], RATE)
    command = ["finetune", str(labelled_set(tmp_path, TEMPI[:4])), "--unlabelled", str(music)]
    command += ["--out", str(run := tmp_path / "run")]
    with pytest.raises(SystemExit, match="2"):
        main(command)
    assert "--unlabelled: needs --from" in capsys.readouterr().err
    with pytest.raises(SystemExit, match="0"):
        main([*command, "--from", "base", "finetune={adapt: true, steps: 2, crop_seconds: 4}"])
    assert "The model then labelled the other audio" in capsys.readouterr().out
    parts = json.loads((run / "metrics.json").read_text())["finetune"]["parts"]
    assert [part["name"] for part in parts[3:]] == ["fold-1-student", "fold-2-student", "student"]
    model = load_model(run)
    assert (model.labelled_tracks, len(model.heard - load_model("base").heard)) == (4, 5)


def test_a_blend_lies_between_its_ends():
    start, end = load_model(), load_model()
    end.head.output.bias.data += 1
    moved = blended(start, end, 0.25).head.output.bias - start.head.output.bias
    assert moved.tolist() == pytest.approx([0.25, 0.25])


@pytest.mark.parametrize("how", ["command", "config.yaml"])
def test_a_run_begun_from_the_first_bundled_model_goes_on_with_it(tmp_path, labelled, how):
    keys = {"labelled": str(labelled), "out": str(tmp_path), "stages": "finetune"}
    settings = ["finetune={steps: 2, shots: 1}"]
    config = RunFolder.start(make_job(keys | {"from": "bundled-1"}, settings)).config()
    del config["finetune"]["adapt"]
    (path := tmp_path / "config.yaml").write_text(yaml.safe_dump(config | {"from": "bundled"}))
    if how == "command":
        run_job(make_job(keys | {"from": "bundled"}, settings))
        assert make_job(keys | {"from": "bundled"}, settings).start == "bundled-1"
    else:
        run_job(load_job(path, [f"out={(tmp_path := tmp_path / 'again')}"]))
    first = load_model("bundled-1")
    assert first.spec.encoder == load_model(tmp_path).spec.encoder != load_model().spec.encoder
    assert load_model(tmp_path).labelled_tracks == first.labelled_tracks + 1
