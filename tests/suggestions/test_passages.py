import numpy as np
import pytest
import soundfile

from beatssl.cli import main
from beatssl.corpora import read_annotation
from beatssl.rhythm import Rhythm
from beatssl.suggestions.passages import doubtful_passages
from tests.decoding.test_groupings import tune
from tests.drum_machine import play


def test_each_kind_of_doubt_is_pointed_to():
    beats, strengths = np.delete(np.arange(201) * 0.5, 130), np.full(200, 0.9)
    strengths[20:40] = 0.2
    positions = np.r_[np.arange(82) % 4, np.arange(118) % 4] + 1
    passages = doubtful_passages(Rhythm(beats, positions, strengths=strengths))
    assert list(map(str, passages)) == [
        "0:09.5 to 0:20.0 (faint beats)",
        "0:39.5 to 0:43.5 (a bar of another length)",
        "1:03.5 to 1:06.5 (a jump in tempo)",
    ]


def test_unequal_beats_are_no_reason_for_doubt():
    assert doubtful_passages(Rhythm(*tune((2, 2, 3)), grouping=(2, 2, 3))) == []


def test_suggest_takes_the_hints_of_track(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    song = play("rock", 120, [4] * 7)
    soundfile.write("a.wav", *song.audio)
    (tmp_path / "a.txt").write_text(f"{song.beats[2]} 1\n")
    command = "suggest a.wav --count 1 --out drafts --beats-per-bar 7 --hints a.txt"
    with pytest.raises(SystemExit, match="0"):
        main(command.split())
    draft = read_annotation("drafts/a.txt")
    assert draft.downbeats[0] == song.beats[2] and draft.positions.max() == 7
