"""Hints as a user gives them, to a tracker and to the command."""

import json

import numpy as np
import pytest
import soundfile

from beatssl import DataError, HintWarning, Tracker
from beatssl.audio.decode import stream_audio
from beatssl.models.numpy_model import NumpyModel
from tests.drum_machine import play
from tests.tracking.test_catalogue import cli  # noqa: F401

SONG = play("rock", 120, [4] * 4)
BAR = SONG.beats[1:5].tolist()  # one beat later than the band's own
TEXT = "".join(f"{time}\t{place}\n" for place, time in enumerate(BAR, 1))


@pytest.fixture(scope="module")
def tracker():
    return Tracker.load()


@pytest.fixture
def track(cli, tmp_path, monkeypatch):  # noqa: F811
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("beatssl.models.listening.isolated_audio", stream_audio)
    for folder in ("music/live", "hints"):
        (tmp_path / folder).mkdir(parents=True)
    for name in ("a", "live/a"):
        soundfile.write(f"music/{name}.wav", *SONG.audio)
    return lambda command: cli("track", *command.split())


def test_every_form_is_taken_and_the_network_runs_once(tracker, tmp_path, monkeypatch):
    tracker(SONG.audio)
    monkeypatch.setattr(NumpyModel, "activations", None)
    (tmp_path / "taps.txt").write_text(TEXT)
    pairs = list(zip(BAR, range(1, 5), strict=True))
    forms = [tmp_path / "taps.txt", pairs, pairs[:1], pairs[:2], np.array(pairs)]
    for hints in [*forms, (BAR, [1, 2, 3, 4]), (BAR[:2], [1, None]), ([BAR[0]], [1])]:
        downbeats = tracker(SONG.audio, hints=hints).downbeats
        assert np.abs(downbeats[:, None] - SONG.beats[1::4]).min(axis=0).max() < 0.03, hints
    assert tracker(SONG.audio, hints=SONG.beats[:8:2]).bpm == pytest.approx(60, abs=1)
    with pytest.raises(TypeError, match="not callable"):
        tracker(SONG.audio[0][::-1], SONG.audio[1], hints=BAR)


def test_a_hint_in_silence_is_kept(tracker):
    samples = np.pad(SONG.audio[0], (0, 4 * SONG.audio[1]))
    assert tracker(samples, SONG.audio[1], hints=[11.0]).beats[-1] == 11


def test_stated_metres_bind_and_hints_against_them_are_named():
    with pytest.warns(HintWarning, match="no metre fits the hints at"):
        rhythm = Tracker.load(beats_per_bar=3)(SONG.audio, hints=(BAR, [1, 2, 3, 4]))
    assert rhythm.beats_per_bar == 3 and 4 in rhythm.positions and "misfit" in rhythm.as_dict()


@pytest.mark.parametrize("hints", [[1.0, 1.02], [60.0], [-1.0], [(1.0, 2.5)], [float("nan")]])
def test_bad_values_are_refused_by_index(tracker, hints):
    with pytest.raises(DataError, match=r"hints\[\d\]"):
        tracker(SONG.audio, hints=hints)


def test_a_folder_of_hints_guides_its_own_files_and_renews_them(track, tmp_path):
    track("music --out out --format json")
    (tmp_path / "hints/a.beats").write_text(TEXT)
    assert track("music --out out --format json --hints hints --skip-existing")[0] == 0
    hinted, other = (json.loads((tmp_path / f"out/{n}.json").read_text()) for n in ("a", "live/a"))
    assert (hinted["positions"][:2], other["positions"][:2]) == ([4, 1], [1, 2])
    assert TEXT.count("\n") == 4 and "\t4\n1.000\t1\n" in track("music/a.wav --hints hints")[1]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"b.beats": TEXT}, "b.beats: matches no audio file"),
        ({"a.beats": "1.0 1\n1.05 2\n"}, "a.beats: line 2: the hint at 1.05 s contradicts"),
        ({"a.beats": "1.0 1\n", "a.txt": "1.0 3\n"}, "a.txt: line 1: the hint at 1 s contradicts"),
        ({"a.beats": TEXT, "a.txt": "1.25\n"}, "a.txt: line 1: the hint at 1.25 s contradicts"),
        ({"a.beats": TEXT + "60 1\n"}, "a.beats: line 5: the hint at 60 s is past the end"),
        ({}, "holds no annotation file"),
    ],
)
def test_bad_hints_are_refused_with_the_file_and_line(track, tmp_path, files, message):
    for name, text in files.items():
        (tmp_path / "hints" / name).write_text(text)
    code, _, errors = track("music/a.wav --out out --hints hints")
    assert code and message in errors and not (tmp_path / "out").exists()
