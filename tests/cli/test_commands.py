import json
import shutil
import subprocess
import sys

import pytest

from beatssl import __version__
from beatssl.cli import main
from beatssl.models.description import CURRENT_BUNDLED
from tests.support import TINY, write_bad_files


@pytest.fixture
def cli(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return stopped.value.code, *capsys.readouterr()

    return run


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "beatssl", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}


def test_help_imports_no_torch():
    assert {"typer", "torch", "ray"} & imported_by("--help") == {"typer"}


def test_the_version_names_the_model_without_torch(cli):
    assert cli("--version")[1] == f"beatssl {__version__} (model {CURRENT_BUNDLED})\n"
    assert not {"torch", "ray"} & imported_by("--version")


def test_each_json_result_names_the_version_and_the_model(cli, tuned_run, labelled, tmp_path):
    made_by = {"beatssl": __version__, "model": CURRENT_BUNDLED}
    cli("track", labelled / "song_0000.flac", "--format", "json,jams", "--out", tmp_path)
    fields, jams = (json.loads((tmp_path / f"song_0000.{e}").read_text()) for e in ("json", "jams"))
    assert fields.items() >= made_by.items()
    assert jams["annotations"][0]["annotation_metadata"]["annotator"] == made_by
    assert json.loads(cli("evaluate", labelled, "--json")[1]).items() >= made_by.items()
    of_run = json.loads((tuned_run / "metrics.json").read_text())["provenance"]
    assert of_run == made_by | {"model": str(tuned_run / "model"), "from": None}


def test_track_imports_no_ray(tuned_run, labelled):
    modules = imported_by("track", labelled / "song_0000.flac", "--model", tuned_run)
    assert {"torch", "ray"} & modules == {"torch"}


def test_one_file_prints_its_beats(cli, tuned_run, labelled):
    song = labelled / "song_0000.flac"
    code, text, _ = cli("track", song, "--model", tuned_run)
    fields = json.loads(cli("track", song, "--model", tuned_run, "--format", "json")[1])
    assert code == 0 and len(fields["beats"]) > 10
    assert [float(line.split()[0]) for line in text.splitlines()] == fields["beats"]
    assert (fields.pop("beatssl"), fields.pop("model")) == (__version__, str(tuned_run))
    others = {"sections", "confidence", "strengths"}
    assert set(fields) == {"beats", "downbeats", "positions", "bpm", "beats_per_bar"} | others


def test_a_bad_file_fails_alone_and_no_result_overwrites_another(
    cli, tuned_run, labelled, tmp_path
):
    (tmp_path / "in/album").mkdir(parents=True)
    for name in ("album/é 1.flac", "twice.flac", "twice.WAV"):
        shutil.copy(labelled / "song_0000.flac", tmp_path / "in" / name)
    (tmp_path / "in/broken.mp3").write_text("no sound")
    code, _, errors = cli("track", tmp_path / "in", "--model", tuned_run, "--out", tmp_path / "out")
    assert code == 1 and "broken.mp3: not audio" in errors
    written = {str(path.relative_to(tmp_path / "out")) for path in tmp_path.rglob("*.beats")}
    assert written == {"album/é 1.beats", "twice.flac.beats", "twice.WAV.beats"}


@pytest.mark.parametrize("form", ["beats", "json"])
def test_tracked_files_score_as_the_model_does(cli, tuned_run, labelled, tmp_path, form):
    cli("track", labelled, "--model", tuned_run, "--out", tmp_path, "--format", form)
    direct = json.loads(cli("evaluate", labelled, "--model", tuned_run, "--json")[1])
    filed = json.loads(cli("evaluate", labelled, "--estimates", tmp_path, "--json")[1])
    assert (direct["split"], direct["count"]) == ("test", 3)
    assert filed["mean"] == pytest.approx(direct["mean"], abs=0.01)


def test_a_missing_estimate_scores_zero_and_is_listed(cli, labelled, tmp_path):
    for name in ("song_0008.beats", "song_0009.beats"):
        shutil.copy(labelled / name, tmp_path)
    result = json.loads(cli("evaluate", labelled, "--estimates", tmp_path, "--json")[1])
    assert result["mean"]["f1"] == pytest.approx(2 / 3) and result["missing"] == ["song_0010"]


def test_scoring_on_training_audio_is_reported(cli, tuned_run, labelled):
    out = cli("evaluate", labelled, "--model", tuned_run, "--split", "all")[1]
    assert out.split()[:3] == ["score", "mean", "heard"] and "5 of 11 tracks" in out
    assert "Not counted, heard in training: 6 (song_0000, " in out


def test_finetune_resumes_and_refuses_another_configuration(cli, tuned_run, labelled, tmp_path):
    command = ["finetune", labelled, "--from", tuned_run, "--out", tmp_path, *TINY, "--shots"]
    assert cli(*command, 2)[0] == 0
    assert len(json.loads((tmp_path / "metrics.json").read_text())["finetune"]["tracks"]) == 2
    code, _, errors = cli(*command, 2)
    assert code == 0 and "already done" in errors
    code, _, errors = cli(*command, 3)
    assert code == 2 and "finetune.shots was 2, now 3" in errors


@pytest.mark.parametrize("command", ["prepare", "pretrain"])
def test_no_usable_audio_fails_before_ray_starts(cli, tmp_path, command):
    write_bad_files(tmp_path / "in")
    code, _, errors = cli(command, tmp_path / "in", "--out", tmp_path / "out")
    assert code == 1 and "no usable audio" in errors.splitlines()[-1]
    assert (tmp_path / "out/rejected.csv").exists() and not (tmp_path / "out/ray.log").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run nowhere.yaml", "nowhere.yaml: no such job file"),
        ("prepare nowhere --out store", "nowhere"),
        ("pretrain {labelled} --out run pretrain.stepz=1", "did you mean 'steps'?"),
        ("finetune {labelled} --out run --from nowhere", "nowhere: no such folder"),
        ("finetune {labelled} --out run --shots 99", "99 shots"),
        ("sweep {labelled} --out run --protocol fewshot", "sweep.protocol"),
        ("sweep {labelled} --out run --protocol lr sweep.arms=[pretrained]", "needs `from`"),
        ("track {labelled} --model run", "11 files need --out"),
        ("report {labelled}", "not a beatssl run"),
    ],
)
def test_a_mistake_is_one_line_and_writes_nothing(
    cli, labelled, tmp_path, monkeypatch, arguments, message
):
    monkeypatch.chdir(tmp_path)
    code, output, errors = cli(*arguments.format(labelled=labelled).split())
    assert (code, output, errors.count("\n")) == (2, "", 1) and message in errors
    assert not list(tmp_path.iterdir())


def test_tracking_never_overwrites_an_annotation(cli, tuned_run, labelled):
    before = (labelled / "song_0000.beats").read_text()
    code, _, errors = cli("track", labelled, "--model", tuned_run, "--out", labelled)
    assert code == 2 and "song_0000.beats" in errors and "may be an annotation" in errors
    assert (labelled / "song_0000.beats").read_text() == before
