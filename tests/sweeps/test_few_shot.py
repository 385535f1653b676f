"""Few-shot sweeps with no validation labels, and the rows that their curves are read against."""

import contextlib
import csv
import dataclasses

import numpy as np
import pytest
import yaml

from beatssl import Tracker
from beatssl.corpora.annotations import Annotation
from beatssl.errors import ConfigError
from beatssl.evaluation.assess import assess_tracker
from beatssl.evaluation.flux import FluxBaseline
from beatssl.evaluation.scoring import decode_and_score, mean_scores
from beatssl.evaluation.sets import ScoredSet
from beatssl.job import RunFolder, make_job
from beatssl.models.model import RhythmModel
from beatssl.models.spec import HeadSpec
from beatssl.pipeline.labelled import Clip
from beatssl.report.page import write_report
from beatssl.report.text import summarise
from beatssl.sweeps.references import references
from beatssl.sweeps.trials import rate_trials
from beatssl.workflow.context import Context
from beatssl.workflow.stages import sweep as stage
from tests.support import clicks, tiny_job

SWEEP = "sweep={protocol: few-shot, shots: [1, 3], draws: 2, arms: [pretrained]}"
NO_VALIDATION = "sweep.validation=false"


def context_of(*settings, **places):
    return Context(tiny_job(SWEEP, *settings, **places), contextlib.ExitStack())


def run_here(context, runner):
    trials = rate_trials(context.job, context.splits)
    return trials, {t.name: runner.run(t, decode_and_score, pytest.fail)[0] for t in trials}


@pytest.fixture(scope="module")
def swept(labelled, tuned_run, tmp_path_factory):
    """The sweep stage, with its trials run in this process."""
    settings = NO_VALIDATION, "finetune.steps=2", "sweep.learning_rates=[0.1, 0.2]"
    out = tmp_path_factory.mktemp("swept")
    context = context_of(*settings, labelled=labelled, start=tuned_run, out=out)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(context, "cluster", lambda: None)
        patch.setattr(stage, "_run", run_here)
        context.run.record("sweep", stage.sweep(context))
    return context


def test_nothing_is_chosen_and_no_validation_track_is_read(swept):
    sweep = swept.run.metrics()["sweep"]
    assert [(t["settings"], t["val_score"], t["selected"]) for t in sweep["trials"]] == [
        ("", None, True)
    ] * 4
    assert {row["validation_tracks"] for row in sweep["table"] + sweep["references"]} == {0}
    assert {clip.track.split for clip in swept._clips.values()} == {"train", "test"}


def test_the_draws_are_those_of_a_sweep_that_validates(swept, labelled, tuned_run):
    other = context_of(labelled=labelled, start=tuned_run, out="unused")
    assert [split.train for split in other.splits] == [split.train for split in swept.splits]


def test_the_zero_track_row_is_the_starting_model(swept, tuned_run):
    sweep = swept.run.metrics()["sweep"]
    alone = assess_tracker([ScoredSet("", "test", swept.test_tracks)], Tracker.load(tuned_run))[
        "mean"
    ]
    assert {name: sweep["references"][0][name] for name in alone} == alone
    for row in sweep["table"]:
        assert row["gain"] == pytest.approx(row["f1"] - alone["f1"], abs=1e-9)


def test_every_table_has_both_references_and_says_that_nothing_validated(swept):
    with open(swept.run.path("results.csv")) as file:
        rows = sorted((row["arm"], row["shots"]) for row in csv.DictReader(file))
    assert rows == [(arm, k) for arm in ("pretrained", "spectral-flux") for k in "013"]
    text = summarise(swept.run.metrics(), None)
    starts = [" ".join(line.split()[:3]) for line in text.splitlines()]
    assert starts[2].startswith("pretrained 0") and "spectral flux 3" in starts
    write_report(swept.run)
    with open(swept.run.report) as file:
        page = file.read()
    assert "<td>spectral flux</td><td>0</td>" in page and "number of labelled tracks" in page
    assert "No validation labels were used." in text and "No validation labels were" in page


def test_a_sweep_of_an_earlier_version_reports_and_resumes_as_it_began(swept, tmp_path):
    old = swept.job.changed({"out": str(tmp_path), "sweep": {"protocol": "few-shot"}})
    run, sweep = RunFolder.start(old), swept.run.metrics()["sweep"]
    config = run.config()
    del config["sweep"]["validation"], sweep["references"]
    for row in sweep["table"]:
        del row["gain"], row["gain_low"], row["gain_high"]
        row.update(validation_tracks=2, val_score=0.5)
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    run.record("sweep", sweep)
    write_report(run)
    assert "2 labelled validation tracks" in (tmp_path / "report.html").read_text()
    with pytest.raises(ConfigError, match=r"sweep\.validation was True"):
        RunFolder.start(old.changed({"sweep": {"protocol": "few-shot", "validation": False}}))
    RunFolder.start(old)


@pytest.mark.parametrize(
    ("head", "task", "arms"),
    [
        (None, "beats", ["spectral-flux"]),
        (HeadSpec(), "downbeats", ["spectral-flux"]),
        (HeadSpec(), "tempo", ["pretrained", "spectral-flux"]),
    ],
)
def test_references_fit_the_task(labelled, tuned_run, head, task, arms):
    context = context_of(f"finetune.head.task={task}", labelled=labelled, start=tuned_run, out="x")
    spec = context.job.model_spec()
    start = RhythmModel(spec.model_copy(update={"head": head}))
    table = references(spec, start, context.splits, context.clips).table
    assert [(row["arm"], row["shots"]) for row in table] == [(arm, 0) for arm in arms]
    assert table[-1]["validation_tracks"] == 2
    assert all(("f1" in row) == (task == "beats") for row in table)


def test_flux_learns_from_labels_that_the_beat_is_every_other_click(swept):
    spec, clips = swept.job.model_spec(), []
    for interval in (0.36, 0.38, 0.4, 0.42):
        samples = clicks(15, interval) + 0.2 * clicks(15, 2 * interval)
        beats = Annotation(np.arange(0.1, 14.9, 2 * interval))
        track = dataclasses.replace(swept.test_tracks[0], audio=str(interval), annotation=beats)
        clips.append(Clip(track, spec.spectrogram(samples), ""))
    baseline, test = FluxBaseline(spec), [clips.pop(2)]
    assert baseline.tuned(clips[:1]) == baseline.untuned
    assert mean_scores(baseline.scores(baseline.untuned, test))["f1"] < 0.7
    assert mean_scores(baseline.scores(baseline.tuned(clips), test))["f1"] > 0.9


def test_other_protocols_need_validation():
    with pytest.raises(ConfigError, match="only the protocol `few-shot`"):
        make_job({"labelled": "set", "out": "run"}, ["sweep.protocol=lr", NO_VALIDATION])
