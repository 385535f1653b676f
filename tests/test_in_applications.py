"""The tracker inside another program: content in memory, tensors, video, pipes and summaries."""

import csv
import io
import json
import pickle
import sys

import av
import numpy as np
import pytest
import soundfile
import soxr
import torch

from beatssl import AudioError, ConfigError, Tracker
from beatssl.audio.decode import stream_audio
from beatssl.catalogue import Catalogue
from beatssl.cli import main
from beatssl.corpora import CorpusConfig, list_audio
from beatssl.tracking.outcome import Item
from tests.drum_machine import RATE, play

SONG = play("house", 120, [4] * 3)


@pytest.fixture(scope="module")
def tracker():
    return Tracker.load(device="cpu")


@pytest.fixture(scope="module")
def flac():
    soundfile.write(file := io.BytesIO(), *SONG.audio, format="FLAC")
    return file.getvalue()


@pytest.fixture
def cli(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return stopped.value.code, *capsys.readouterr()

    return run


def assert_the_songs_beats(found, late=0.0):
    np.testing.assert_allclose(found, SONG.beats + late, atol=0.015)


@pytest.mark.parametrize("kind", [bytes, bytearray, memoryview, io.BytesIO])
def test_a_files_content_is_tracked(tracker, flac, kind):
    assert_the_songs_beats(tracker(kind(flac)).beats)


def test_bad_content_is_named(tracker, flac, tmp_path):
    with pytest.raises(AudioError, match="<bytes>: empty"):
        tracker(b"")
    with pytest.raises(TypeError, match="its own sample rate"):
        tracker(flac, RATE)
    (path := tmp_path / "words.mp3").write_text("no sound")
    with path.open("rb") as file, pytest.raises(AudioError, match="words.mp3: not audio"):
        tracker(file)
    with path.open() as file, pytest.raises(TypeError, match="words.mp3: is open as text"):
        tracker(file)


@pytest.mark.parametrize(
    "change",
    [
        torch.Tensor.requires_grad_,
        torch.Tensor.bfloat16,
        lambda samples: (samples * 30000).short().expand(2, -1),
    ],
    ids=["gradients", "bfloat16", "stereo integers"],
)
def test_any_tensor_is_tracked(tracker, change):
    assert_the_songs_beats(tracker(change(torch.tensor(SONG.audio[0])), RATE).beats)


def test_standard_input_is_tracked(cli, flac, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(flac)))
    code, output, _ = cli("track", "-", "--format", "json", "--device", "cpu", "--constant-tempo")
    assert code == 0 and json.loads(output)["off_grid"] == 0
    assert_the_songs_beats(json.loads(output)["beats"])
    code, _, errors = cli("track", "-", "--out", "anywhere")
    assert code == 2 and "goes alone" in errors


def test_an_unknown_device_is_refused():
    with pytest.raises(ConfigError, match="device 'abacus'"):
        Tracker.load(device="abacus")


def write_video(path, codec, late):
    """A black picture, and the song from `late` seconds on."""
    with av.open(str(path), "w") as video:
        picture = video.add_stream("mpeg4", 10, width=16, height=16)
        sound = video.add_stream(codec, 48000, layout="mono")
        for number in range(70):
            black = av.VideoFrame.from_ndarray(np.zeros((16, 16, 3), np.uint8))
            black.pts = number
            video.mux(picture.encode(black))
        samples = soxr.resample(*SONG.audio, 48000)
        frame = av.AudioFrame.from_ndarray(samples[None], "fltp", "mono")
        frame.sample_rate, frame.pts = 48000, round(late * 48000)
        video.mux(picture.encode(None) + sound.encode(frame) + sound.encode(None))


def test_videos_in_a_folder_are_tracked_on_their_own_timeline(tracker, tmp_path):
    videos = {
        "a.mkv": ("aac", 0),
        "b.mov": ("aac", 0),
        "c.avi": ("pcm_s16le", 0),
        "d.mkv": ("aac", 0.3),
        "e.mp4": ("aac", 0.3),
        "f.mkv": ("libopus", 0.3),
        "g.mov": ("pcm_s16le", 0.3),
    }
    for name, (codec, late) in videos.items():
        write_video(tmp_path / name, codec, late)
    files = list_audio([CorpusConfig(path=str(tmp_path), layout="folder")])
    assert [file.name for file in files] == list(videos)
    for file in files:
        assert_the_songs_beats(tracker(file.path).beats, videos[file.name][1])


def test_a_summary_puts_first_what_needs_checking(cli, flac, tmp_path, monkeypatch):
    monkeypatch.setattr("beatssl.models.listening.isolated_audio", stream_audio)
    (music := tmp_path / "music").mkdir()
    (music / "good.flac").write_bytes(flac)
    (music / "broken.mp3").write_text("no sound")
    soundfile.write(music / "rushed.wav", *play("rock", 100, [4] * 8, final_bpm=130).audio)
    command = ["track", music, "--out", tmp_path / "out", "--constant-tempo", "--summary"]
    code, _, errors = cli(*command, tmp_path / "all.csv")
    assert code == 1 and "rushed.wav: the tempo is not constant" in errors

    soundfile.write(music / "silent.wav", np.zeros(RATE), RATE)
    cli(*command, tmp_path / "all.csv", "--skip-existing")
    rows = list(csv.DictReader((tmp_path / "all.csv").read_text().splitlines()))
    names = [row["path"].removeprefix(f"{music}/") for row in rows]
    assert names == ["broken.mp3", "rushed.wav", "silent.wav", "good.flac"]
    assert rows[0]["problem"].startswith("not audio") and rows[2]["confidence"] == "0.0"
    assert (rows[3]["beats"], rows[3]["beats_per_bar"], rows[3]["problem"]) == ("12", "4", "")

    code, _, errors = cli(*command, music / "good.flac")
    assert code == 2 and "is not a summary" in errors and (music / "good.flac").read_bytes() == flac


def test_what_was_found_travels_with_an_outcome(flac, tmp_path):
    (tmp_path / "a.flac").write_bytes(flac)
    outcome = Catalogue(str(tmp_path / "out")).track(Item(str(tmp_path / "a.flac"), "a"))
    assert pickle.loads(pickle.dumps(outcome)).found["bpm"] == pytest.approx(120, abs=0.1)
