"""Every refused label file is named at once, and a setting leaves them out."""

import contextlib
import json

import numpy as np
import pytest
import soundfile

from beatssl.cli import main
from beatssl.corpora import load_labelled
from beatssl.errors import DataError, LabelError
from beatssl.evaluation.assess import assess
from beatssl.evaluation.sets import load_sets
from beatssl.job import make_job
from beatssl.workflow.context import Context

BEATS = "".join(f"{n / 2}\n" for n in range(1, 16))
BAD = {"b.beats": "1.0\n0.5\n", "c.bpm": "fast\n", "c.beats": "0.5\nend\n", "tempo.csv": "a,9000\n"}


def write_set(folder, labels):
    folder.mkdir()
    for name, text in labels.items():
        (folder / name).write_text(text)
        if name.endswith(".beats"):
            soundfile.write((folder / name).with_suffix(".wav"), np.zeros(64000), 8000)
    return str(folder)


@pytest.fixture
def mixed(tmp_path):
    return write_set(tmp_path / "mixed", {"a.beats": BEATS, "late.beats": f"{BEATS}12.0\n", **BAD})


def test_every_refused_file_is_named(mixed):
    with pytest.raises(LabelError, match="4 labels are refused .skip_bad_labels=true") as caught:
        load_labelled(mixed)
    assert [line.split(": ")[0] for line in caught.value.refused] == [f"{mixed}/{n}" for n in BAD]
    found = load_labelled(mixed, skip_bad_labels=True)
    assert [track.name for track in found.tracks] == ["a", "late"]
    assert (found.refused, found.unlabelled) == (caught.value.refused, [])


def test_skipping_everything_is_an_error(tmp_path):
    with pytest.raises(DataError, match="all of its labels are refused:\n.*b.beats: line 2"):
        load_labelled(write_set(tmp_path / "bad", BAD), skip_bad_labels=True)


def test_a_job_names_the_files_of_all_its_sets_or_leaves_them_out(mixed, tmp_path, capsys):
    other = write_set(tmp_path / "other", {"x.beats": BEATS, "y.beats": "nan\n"})

    def load(*settings):
        job = make_job({"labelled": mixed, "test": other, "out": str(tmp_path / "run")}, settings)
        return Context(job, contextlib.ExitStack()).material

    with pytest.raises(LabelError, match=r"(?s)mixed/b\.beats.*other/y\.beats"):
        load()
    assert [track.name for track in load("skip_bad_labels=true").test] == ["x"]
    listed = [line for line in capsys.readouterr().err.splitlines() if line.endswith("; left out")]
    assert len(listed) == 6 and any("late.beats: line 16" in line for line in listed)


def test_evaluate_leaves_them_out_when_asked(mixed, capsys):
    def evaluate(*flags):
        with pytest.raises(SystemExit) as stopped:
            main(["evaluate", mixed, "--estimates", mixed, "--json", *flags])
        return stopped.value.code, *capsys.readouterr()

    code, _, errors = evaluate()
    assert code == 1 and all(name in errors for name in BAD)
    code, out, errors = evaluate("--skip-bad-labels")
    assert code == 0 and all(name in errors for name in [*BAD, "late.beats"])
    assert (json.loads(out)["count"], json.loads(out)["mean"]["f1"]) == (1, 1)


@pytest.mark.parametrize(("name", "text"), [("a.BPM", "60 120 0.2"), ("a.bpm", "tempo\n120,0")])
def test_an_estimated_tempo_is_read_as_a_label_is(tmp_path, name, text):
    sets = load_sets([write_set(tmp_path / "set", {"a.beats": BEATS})])
    folders = [
        write_set(tmp_path / "plain", {"a.bpm": "120"}),
        write_set(tmp_path / "b", {name: text}),
    ]
    plain, other = assess(sets, folders=folders)[1]
    assert other["tracks"] == plain["tracks"] and set(plain["mean"].values()) == {1}


def test_beats_past_the_end_of_their_audio_are_not_scored(tmp_path):
    with pytest.raises(LabelError, match="late.beats: line 16: .* past the end"):
        load_sets([write_set(tmp_path / "set", {"a.beats": BEATS, "late.beats": f"{BEATS}12.0"})])
