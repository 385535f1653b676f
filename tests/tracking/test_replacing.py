"""`track` replaces only what it wrote and nobody changed, and knows whose result that is."""

import csv
import os
import shutil

import pytest
import soundfile

from beatssl.audio.decode import stream_audio
from beatssl.catalogue import Catalogue
from beatssl.corpora import written
from beatssl.tracking.exports import SUFFIXES
from tests.support import clicks
from tests.tracking.test_catalogue import cli, contents, listed  # noqa: F401


@pytest.fixture(autouse=True)
def two_albums(tmp_path, monkeypatch):
    """`a/01.wav` at 120 BPM and `b/01.wav` at 100, of one size and date."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("beatssl.models.listening.isolated_audio", stream_audio)
    for album, interval in (("a", 0.5), ("b", 0.6)):
        os.mkdir(album)
        soundfile.write(f"{album}/01.wav", clicks(4, interval), 16000)
        os.utime(f"{album}/01.wav", (1e9, 1e9))


@pytest.fixture
def track(cli):  # noqa: F811
    def run(command):
        code, _, errors = cli("track", *command.split())
        return code, errors

    return run


def bpm(tmp_path):
    return round(float((tmp_path / "out/01.bpm").read_text()))


@pytest.mark.parametrize("form", SUFFIXES)
def test_labels_and_results_of_earlier_releases_are_kept(track, tmp_path, form):
    (tmp_path / "out").mkdir()
    (mine := tmp_path / f"out/01{SUFFIXES[form]}").write_text("1.0\n")
    code, errors = track(f"a --out out --format {form}")
    assert code == 2 and str(mine) in errors and "--overwrite" in errors
    code, errors = track(f"a --out out --format {form} --skip-existing")
    assert code == 0 and "no record" in errors and mine.read_text() == "1.0\n"


def test_only_unchanged_results_are_redone(track, tmp_path):
    command, result = "a --out out --format bpm", tmp_path / "out/01.bpm"
    assert track(command)[0] == track(f"{command} --max-bpm 70")[0] == 0 and bpm(tmp_path) == 60
    assert written.unchanged([str(result)]) == {str(result)}
    result.write_text("121\n")
    assert track(command)[0] == 2 and bpm(tmp_path) == 121 and not written.unchanged([str(result)])
    assert track(f"{command} --overwrite")[0] == 0 and bpm(tmp_path) == 120
    shutil.rmtree(tmp_path / "out/.beatssl")
    assert track(f"{command} --skip-existing --overwrite")[0] == track(command)[0] == 0


@pytest.mark.parametrize("moved", [False, True])
def test_skipping_never_gives_another_recordings_result(track, tmp_path, moved):
    track("a --out out --format bpm")
    if moved:
        os.replace("b/01.wav", "a/01.wav")
    assert track(f"{'a' if moved else 'b'} --out out --format bpm --skip-existing")[0] == 0
    assert bpm(tmp_path) == 100


def test_nor_does_it_give_or_replace_another_recordings_correction(track, tmp_path):
    track("a --out out --format bpm")
    (tmp_path / "out/01.bpm").write_text("121\n")
    code, errors = track("b --out out --format bpm --skip-existing")
    assert code == 1 and "01.bpm" in errors and bpm(tmp_path) == 121


def test_a_copied_folder_is_read_once_and_not_tracked(track, tmp_path, monkeypatch):
    track("a --out out")
    shutil.copytree("a", "copy")
    monkeypatch.setattr(Catalogue, "tracker", None)
    assert track("copy --out out --skip-existing --summary all.csv")[0] == 0
    assert "copy/01.wav,0." in (tmp_path / "all.csv").read_text()
    monkeypatch.setattr("beatssl.tracking.replacing.digest_file", None)
    assert track("copy --out out --skip-existing") == (0, "Skipped 1 of 1: the results exist.\n")


def test_a_file_that_is_corrected_after_the_plan_is_kept(track, tmp_path):
    track("a --out out")
    catalogue = Catalogue("out")
    (item,) = catalogue.plan(listed("a"))
    (tmp_path / "out/01.beats").write_text("1.0\n")
    assert catalogue.track(item).status == "failed"
    assert contents(tmp_path / "out") == {"01.beats": b"1.0\n"}


def test_another_model_renews_a_result_but_not_a_correction(tmp_path):
    def status(**settings):
        catalogue = Catalogue("out", skip_existing=True, renew=True, **settings)
        return catalogue.track(*catalogue.plan(listed("a"))).status

    assert [status(), status(), status(model="base")] == ["tracked", "skipped", "tracked"]
    (tmp_path / "out/01.beats").write_text("1.0\n")
    assert status() == "skipped"


@pytest.mark.parametrize("name", [os.fsdecode(b"caf\xe9.wav"), "two\rlines.wav", 'a,"b"\n.wav'])
def test_a_summary_has_one_row_for_any_name(track, name):
    os.rename("a/01.wav", f"a/{name}")
    assert [track("a --out out --summary all.csv")[0] for _ in range(2)] == [0, 0]
    with open("all.csv", newline="", errors="surrogateescape") as file:
        assert [os.path.basename(row["path"]) for row in csv.DictReader(file)] == [name]


def test_a_summary_with_notes_is_kept(track, tmp_path):
    track("a --out out --summary all.csv")
    noted = (tmp_path / "all.csv").read_bytes().rstrip() + b"half time\r\n"
    (tmp_path / "all.csv").write_bytes(noted)
    code, errors = track("a --out out --summary all.csv")
    assert (
        code == 2 and "has been changed" in errors and (tmp_path / "all.csv").read_bytes() == noted
    )
