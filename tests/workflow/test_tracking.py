import csv
import os
import shutil

import pytest
import soundfile
import yaml

from beatssl.errors import ConfigError
from beatssl.job import make_job
from beatssl.workflow import run_job
from beatssl.workflow.dry_run import forecast
from tests.support import clicks


@pytest.fixture
def keys(tmp_path, monkeypatch):
    """Of a job that tracks two files, which here needs no cluster."""
    monkeypatch.setattr("beatssl.workflow.context.Context.cluster", lambda self: None)
    monkeypatch.setattr(
        "beatssl.distributed.tracking.track_items",
        lambda catalogue, items, *_: map(catalogue.track, items),
    )
    (tmp_path / "music").mkdir()
    for name in "ab":
        soundfile.write(tmp_path / f"music/{name}.wav", clicks(10, 0.5), 16000)
    return {"out": str(tmp_path / "run"), "track": {"audio": str(tmp_path / "music")}}


def counts(keys, *settings):
    track = run_job(make_job(keys, settings))["track"]
    return track["tracked"], track["skipped"]


def test_the_bundled_model_is_the_default_and_keeps_its_name(keys):
    job = make_job(keys)
    assert (job.plan, job.as_dict()["from"]) == (["track"], "bundled")


def test_only_missing_and_outdated_results_are_made(keys, tmp_path):
    assert [counts(keys), counts(keys)] == [(2, 0), (0, 2)]
    soundfile.write(other := tmp_path / "other.wav", clicks(10, 0.6), 16000)
    os.utime(other, ns=(0, (tmp_path / "music/a.wav").stat().st_mtime_ns))
    other.replace(tmp_path / "music/a.wav")
    assert counts(keys) == (1, 1)
    os.utime(tmp_path / "music/b.wav")
    assert counts(keys) == (0, 2)
    assert counts(keys, "track.formats=[beats, csv]") == (2, 0)


def test_a_corrected_result_is_kept_when_its_audio_changes(keys, tmp_path):
    counts(keys)
    (tmp_path / "run/tracks/a.beats").write_text("1.0\n")
    assert counts(keys) == (0, 2)
    soundfile.write(tmp_path / "music/a.wav", clicks(10, 0.6), 16000)
    assert (
        counts(keys) == (0, 1) and "move or delete it" in (tmp_path / "run/failed.csv").read_text()
    )
    assert (tmp_path / "run/tracks/a.beats").read_text() == "1.0\n"


def test_a_catalogue_of_an_earlier_release_is_judged_by_its_dates(keys, tmp_path):
    counts(keys)
    for folder in ("run/.beatssl", "run/tracks/.beatssl"):
        shutil.rmtree(tmp_path / folder)
    assert counts(keys) == (0, 2)
    os.utime(tmp_path / "run/tracks/a.beats", (0, 0))
    assert counts(keys) == (0, 1) and "a.beats" in (tmp_path / "run/failed.csv").read_text()


def test_the_jobs_decoder_applies(keys, tmp_path):
    counts(keys, "decoder={min_bpm: 55, max_bpm: 70}", "track.formats=bpm")
    assert float((tmp_path / "run/tracks/a.bpm").read_text()) == pytest.approx(60, abs=1)


def test_the_summary_keeps_the_files_of_an_earlier_start(keys, tmp_path):
    counts(keys)
    (tmp_path / "run/tracks/a.beats").unlink()
    assert counts(keys) == (1, 1)
    rows = csv.DictReader((tmp_path / "run/summary.csv").read_text().splitlines())
    assert [round(float(row["bpm"])) for row in rows] == [120, 120]


@pytest.mark.parametrize("settings", [[], ["decoder.max_bpm=180"], ["decoder.name=dp"]])
def test_a_run_begun_when_the_bundled_model_named_dbn_resumes(keys, tmp_path, settings):
    assert make_job(keys).decoder.name == "flexible"
    then = "decoder={name: dbn, min_bpm: 55, transition_lambda: 100, beats_per_bar: [3, 4]}"
    counts(keys, "from=bundled-1", then, *settings)
    config = yaml.safe_load((path := tmp_path / "run/config.yaml").read_text())
    del config["decoder"]["constant_tempo"], config["finetune"]["adapt"]
    path.write_text(yaml.safe_dump(config | {"from": "bundled"}))
    assert [counts(keys, *settings), counts(keys, *settings)] == [(0, 2), (0, 2)]
    with pytest.raises(ConfigError, match="decoder.name was"):
        counts(keys, "decoder.name=flexible")


def test_a_dry_run_times_it_and_writes_nothing(keys, tmp_path):
    (stage,) = forecast(make_job(keys)).stages.values()
    assert stage.seconds > 0 and "2 files" in stage.basis[0]
    assert os.listdir(tmp_path) == ["music"]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("track.formats=mid", "track.formats: unknown format 'mid'; did you mean 'midi'"),
        ("track.audio=/nowhere", "/nowhere"),
        ("track.audio=[]", "track.audio: "),
    ],
)
def test_mistakes_are_found_before_the_run_is_made(keys, setting, message):
    with pytest.raises(ConfigError, match=message):
        counts(keys, setting)
    assert not os.path.exists(keys["out"])
