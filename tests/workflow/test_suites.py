"""Job files with `rows`, and baselines."""

import csv
import json
import shutil

import numpy as np
import pytest
import yaml

from beatssl.cli.jobs import report, run
from beatssl.errors import ConfigError
from beatssl.evaluation.baselines import madmom_rhythm
from beatssl.evaluation.metrics import f_measure
from beatssl.job import make_job
from beatssl.job.suite import make_suite
from beatssl.report.suite import lines_of
from beatssl.synth import write_corpus
from beatssl.workflow import run_job
from beatssl.workflow.suite import run_suite

SUITE = {
    "out": "/runs/table",
    "labelled": "set",
    "finetune": {"steps": 1, "batch_size": 1},
    "rows": [{"a": {"finetune": {"steps": 2}}, "b": {}}, {"x": {"seed": 5}, "y": {}}],
}


@pytest.fixture(scope="module")
def songs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("songs")
    write_corpus(folder, 2, seed=12, seconds=10, labelled=True)
    return folder


def test_axes_are_crossed_and_overrides_go_over_every_row():
    rows = dict(make_suite(SUITE, ["finetune.batch_size=3"]).rows)
    assert {name: (job.out, job.finetune.steps, job.seed) for name, (job,) in rows.items()} == {
        "a/x": ("/runs/table/a/x", 2, 5),
        "a/y": ("/runs/table/a/y", 2, 0),
        "b/x": ("/runs/table/b/x", 1, 5),
        "b/y": ("/runs/table/b/y", 1, 0),
    }
    assert {job.finetune.batch_size for (job,) in rows.values()} == {3}


def test_rows_are_chosen_and_repeated_for_each_seed():
    rows = dict(make_suite(SUITE, ["only=[y, a/x]", "seeds=[1, 2]", "out=/else"]).rows)
    assert list(rows) == ["a/x", "a/y", "b/y"]
    assert [(j.out, j.seed) for j in rows["a/x"]] == [(f"/else/a/x/seed-{n}", n) for n in (1, 2)]


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("only=c", "only: no row is 'c'"),
        ("published={a: {model: {f1: 1}}}", "published: no row is 'a'"),
        ("rows={a: {finetune: {step: 1}}}", "row a: finetune: unknown key 'step'"),
        ("rows={a: {out: here}}", "row a: its folder is always OUT/a"),
        ("rows={../a: {}}", "rows"),
        ("rows=[]", "rows"),
    ],
)
def test_a_mistake_names_its_row(setting, cause):
    with pytest.raises(ConfigError, match=cause):
        make_suite(SUITE, [setting])


def test_one_job_cannot_have_rows():
    with pytest.raises(ConfigError, match="`rows` makes several jobs"):
        make_job(SUITE)


def test_seeds_are_averaged_and_a_size_that_was_not_run_keeps_its_published_figure():
    runs = [
        {"sweep": {"table": [{"arm": "scratch", "shots": 1, "f1": f1, "f1_std": 0.3}]}}
        for f1 in (0.5, 0.6, 0.7)
    ]
    ours, theirs = lines_of("a", runs, {"scratch": {"f1": {1: 0.8, 4: 0.9}}})
    assert [ours[k] for k in ("f1", "f1_std", "published_f1")] == pytest.approx([0.6, 0.1, 0.8])
    assert (theirs["shots"], theirs["published_f1"], "f1" in theirs) == (4, 0.9, False)
    assert lines_of("a", runs[:1], {})[0]["f1_std"] == 0.3


def test_a_mistake_in_the_last_row_stops_the_first(songs, tmp_path):
    rows = {"a": {}, "b": {"baselines": "madmon"}}
    with pytest.raises(ConfigError, match="no tracker, model or folder; did you mean 'madmom'"):
        run_suite(make_suite({"out": str(tmp_path), "test": str(songs), "rows": rows}))
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_suite_with_baselines_runs_resumes_and_reports(songs, tmp_path, capsys):
    saved = shutil.copytree(songs, tmp_path / "theirs", ignore=shutil.ignore_patterns("*1.beats"))
    out, file = tmp_path / "out", tmp_path / "job.yaml"
    rows = {"usual": {"baselines": ["bundled", str(saved)]}, "slow": {"decoder": {"max_bpm": 60}}}
    values = {"out": str(out), "test": str(songs), "rows": rows}
    values["published"] = {"usual": {"model": {"f1": 0.123}}}
    file.write_text(yaml.safe_dump(values, sort_keys=False))
    run(str(file))
    first = capsys.readouterr().out
    with (out / "results.csv").open() as table:
        f1 = {(line["row"], line["arm"]): float(line["f1"]) for line in csv.DictReader(table)}
    assert f1["usual", "theirs"] == 0.5  # one song's exact beats, and none for the other
    assert f1["usual", "bundled"] == pytest.approx(f1["usual", "model"], abs=0.02)
    assert f1["slow", "model"] < f1["usual", "model"]
    assert "0.123" in first and "theirs" in (out / "usual/report.html").read_text()
    baselines = json.loads((out / "usual/metrics.json").read_text())["baselines"]
    assert baselines["theirs"]["missing"] == ["song_0001"]

    run(str(file))
    again = capsys.readouterr()
    assert again.out == first and again.err.count("already done") == 2
    report(str(out))
    assert capsys.readouterr().out == first


@pytest.mark.slow
def test_madmom_is_a_baseline(songs, tmp_path):
    rhythm, labels = madmom_rhythm(str(songs / "song_0000.flac")), songs / "song_0000.beats"
    assert f_measure(np.loadtxt(labels)[:, 0], rhythm.beats) > 0.6 and len(rhythm.downbeats)
    job = make_job({"test": str(songs), "out": str(tmp_path), "baselines": "madmom"})
    scores = run_job(job)["baselines"]["madmom"]
    assert scores["f1"] > 0.6 and "downbeat_f1" in scores


def test_a_suite_names_a_file_that_it_leaves_out_once(songs, tmp_path, capsys):
    folder = shutil.copytree(songs, tmp_path / "set")
    shutil.copy(audio := next(folder.rglob("*.flac")), audio.with_stem("spare"))
    rows = {"a": {}, "b": {"seed": 1}}
    suite = make_suite(
        {"out": str(tmp_path / "run"), "from": "base", "test": str(folder), "rows": rows}, []
    )
    for _ in range(2):
        run_suite(suite)
        assert capsys.readouterr().err.count("spare.flac: has no annotation") == 1
