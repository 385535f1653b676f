import json
import os
import pickle
import shutil

import numpy as np
import pytest
import soundfile
from pyarrow import fs

from beatssl import ConfigError
from beatssl.catalogue import Catalogue
from beatssl.cli import main
from beatssl.cli.workers import worthwhile_workers
from beatssl.common import storage
from beatssl.corpora import AudioFile, CorpusConfig, list_audio
from beatssl.synth import write_corpus
from beatssl.tracking.exports import SUFFIXES
from beatssl.tracking.names import output_stems
from beatssl.tracking.outcome import Item


@pytest.fixture(scope="module")
def songs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("songs")
    write_corpus(str(folder), 2, seed=5, seconds=9, labelled=True)
    return folder


@pytest.fixture
def music(songs, tmp_path):
    (tmp_path / "in").mkdir()
    shutil.copy(songs / "song_0000.flac", tmp_path / "in/Déjà vu.FLAC")
    return tmp_path / "in"


@pytest.fixture
def cli(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return stopped.value.code, *capsys.readouterr()

    return run


def listed(folder):
    return list_audio([CorpusConfig(path=str(folder), layout="folder")])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.mark.parametrize(
    ("paths", "stems"),
    [
        (["/a|x/song.mp3", "/a|y/song.mp3"], ["x/song", "y/song"]),
        (["/a|song.mp3", "/a|Song.wav", "/a|b.ogg"], ["song.mp3", "Song.wav", "b"]),
        (["/a|s.mp3", "/a|s.wav", "/a|s.mp3.ogg"], ["s.mp3", "s.wav", "s.mp3.ogg"]),
        (["/m/a|s.mp3", "/m/b|s.mp3"], ["a/s.mp3", "b/s.mp3"]),
        (["/a|s.mp3", "s3://b|s.mp3"], ["a/s.mp3", "s3/b/s.mp3"]),
        (["/a|s.mp3", "/a|s.MP3"], ["s.mp3", "s.MP3_"]),
    ],
)
def test_no_two_files_share_a_stem(paths, stems):
    files = [AudioFile(p.replace("|", "/"), 0, 0, p.split("|")[1], "", None) for p in paths]
    assert output_stems(files) == stems


def test_a_catalogue_travels_without_its_model_and_reports_each_outcome(music, tmp_path):
    (music / "broken.mp3").write_text("no sound")
    catalogue = Catalogue(str(tmp_path / "out"), ["csv"], skip_existing=True)
    good, bad = catalogue.plan(listed(music))
    outcome = catalogue.track(good)
    assert (outcome.status, outcome.seconds, outcome.error) == ("tracked", 9.0, "")
    assert len(data := pickle.dumps(catalogue)) < 1000
    assert pickle.loads(data).track(good).status == "skipped"
    assert catalogue.track(bad).error.startswith(f"{music}/broken.mp3: not audio")
    assert list(contents(tmp_path / "out")) == ["Déjà vu.csv"]


def test_results_go_to_object_storage(music, tmp_path, monkeypatch):
    (tmp_path / "bucket/out/.beatssl").mkdir(parents=True)
    system = fs.SubTreeFileSystem(str(tmp_path), fs.LocalFileSystem())
    monkeypatch.setattr(storage, "_bucket", lambda root: system)
    for out in ("s3://bucket/out", str(tmp_path / "local")):
        catalogue = Catalogue(out, ["beats", "midi", "clicks"], skip_existing=True)
        (item,) = catalogue.plan(listed(music))
        assert [catalogue.track(item).status for _ in range(2)] == ["tracked", "skipped"]
    assert contents(tmp_path / "bucket/out") == contents(tmp_path / "local")


def test_every_format_in_one_call_and_only_the_missing_in_the_next(cli, music, tmp_path):
    out = tmp_path / "out"
    assert cli("track", music, "--out", out, "--format", ",".join(SUFFIXES))[0] == 0
    before = contents(out)
    assert set(before) == {f"Déjà vu{suffix}" for suffix in SUFFIXES.values()}
    (out / "Déjà vu.csv").unlink()
    (out / "Déjà vu.beats").write_text("mine")
    command = ["track", music, "--out", out, "--format", "csv", "--format", "beats"]
    assert cli(*command, "--skip-existing")[0] == 0
    assert contents(out) == before | {"Déjà vu.beats": b"mine"}
    assert cli(*command, "--skip-existing") == (0, "", "Skipped 1 of 1: the results exist.\n")
    assert cli(*command)[0] == 2 and contents(out)["Déjà vu.beats"] == b"mine"
    assert cli(*command, "--overwrite")[0] == 0 and contents(out) == before


def test_clicks_never_replace_an_input(cli, music, tmp_path):
    soundfile.write(music / "Déjà vu.clicks.wav", np.ones(800), 8000)
    (tmp_path / "link").symlink_to(music)
    before = contents(music)
    with pytest.raises(ConfigError, match="vu.clicks.wav: is an input"):
        Catalogue(str(tmp_path / "link"), ["clicks"]).plan(listed(music))
    assert cli("track", music, "--out", music, "--format", "clicks", "--skip-existing")[0] == 0
    assert contents(music) == before


def test_workers_write_what_one_process_does(cli, songs, music, tmp_path):
    (music / "broken.mp3").write_text("no sound")
    for workers in (1, 2):
        out = tmp_path / str(workers)
        code, _, errors = cli("track", songs, music, "--out", out, "--workers", workers)
        assert code == 1 and "broken.mp3: not audio" in errors
    assert len(contents(out)) == 3 and contents(out) == contents(tmp_path / "1")


@pytest.mark.parametrize(("files", "workers"), [(1, 1), (40, 1), (70, 2), (900, 4)])
def test_workers_are_started_only_for_enough_work(files, workers, monkeypatch):
    monkeypatch.setattr("beatssl.cli.workers.usable_cores", lambda: 4)
    assert worthwhile_workers([Item(__file__, "")] * files) == workers


@pytest.mark.parametrize("form", ["csv", "jams", "audacity"])
def test_results_score_as_the_default_model_does(cli, songs, tmp_path, form):
    cli("track", songs, "--out", tmp_path, "--format", form)
    direct = json.loads(cli("evaluate", songs, "--json")[1])["mean"]
    filed = json.loads(cli("evaluate", songs, "--estimates", tmp_path, "--json")[1])["mean"]
    assert filed == pytest.approx(direct, abs=0.01) and "downbeat_f1" in filed


def test_tempo_range_and_bar_lengths_are_options(cli, music):
    options = ["--min-bpm", 170, "--max-bpm", 200, "--beats-per-bar", "5,7", "--format", "json"]
    result = json.loads(cli("track", music, *options)[1])
    assert 160 < result["bpm"] < 210 and result["beats_per_bar"] in (5, 7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--format mid", "did you mean 'midi'?"),
        ("--format plot", "--format plot needs --out"),
        ("--format csv,json", "--format csv,json needs --out"),
        ("--skip-existing", "needs --out"),
        ("--overwrite", "needs --out"),
        ("--min-bpm 150 --max-bpm 100 --out o", "min_bpm (150) is above max_bpm (100)"),
        ("--max-bpm 9000", "9000 is too fast"),
        ("--beats-per-bar three", "beats_per_bar"),
        (f"--out {os.path.relpath(__file__)}", "is a file"),
    ],
)
def test_a_mistake_is_one_line(cli, music, options, message):
    code, output, errors = cli("track", music, *options.split())
    assert (code, output, errors.count("\n")) == (2, "", 1) and message in errors
