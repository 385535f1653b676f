"""From a folder of music to drafts, and from their corrections back to labels."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

import beatssl
from beatssl.cli import main
from beatssl.corpora import load_labelled, read_annotation
from beatssl.errors import ConfigError, DataError, LabelError
from beatssl.models.saved import save_model
from tests import noises
from tests.drum_machine import RATE, play
from tests.support import tiny_job, write_bad_files


@pytest.fixture(scope="module")
def music(unlabelled, tmp_path_factory):
    """Three songs of one name, a quieter MP3 of one of them, hiss and bad files."""
    folder = tmp_path_factory.mktemp("music")
    for album, song in zip("abc", sorted(unlabelled.glob("*.flac")), strict=False):
        (folder / album).mkdir()
        shutil.copy(song, folder / album / "song.flac")
    samples, rate = soundfile.read(folder / "a/song.flac")
    soundfile.write(folder / "a/copy.mp3", samples / 2, rate)
    write_bad_files(folder)
    soundfile.write(folder / "hiss.wav", np.random.default_rng(0).normal(0, 0.1, 160000), 16000)
    return folder


@pytest.fixture(scope="module")
def first(music, tmp_path_factory):
    return beatssl.suggest(music, 2, tmp_path_factory.mktemp("suggested"))


@pytest.fixture
def track(first, tmp_path):
    """The first suggestion, in a copy of its folder."""
    audio = Path(first.tracks[0].audio)
    return shutil.copytree(audio.parent, tmp_path / "labels") / audio.name


def labels_of(track):
    found = load_labelled(track.parent)
    (own,) = (t for t in found.tracks if t.audio == str(track))
    return own.annotation, own.is_draft


def test_files_that_cannot_be_annotated_are_named_and_skipped(first):
    names = {Path(line.split(": ")[0]).name for line in first.skipped}
    assert names == {"empty.mp3", "text.wav", "silent.flac", "short.wav", "cut.wav", "hiss.wav"}


@pytest.mark.parametrize("decoder", ["flexible", "dbn"])
def test_speech_and_applause_are_not_picked(decoder, tmp_path):
    model = beatssl.load_model()
    spec = model.spec.changed({"decoder": model.spec.decoder.overridden({"name": decoder})})
    save_model(model.respecified(spec), str(tmp_path / "model"))
    song, speech = play("rock", 120, [4] * 6).audio[0], noises.babble(25)
    files = {"song": song, "speech": speech, "applause": noises.applause(12)}
    files["jingle"] = np.append(play("house", 140, [4] * 2).audio[0], speech)
    (tmp_path / "in").mkdir()
    for name, samples in files.items():
        soundfile.write(tmp_path / "in" / f"{name}.wav", samples, RATE)
    found = beatssl.suggest(tmp_path / "in", 4, tmp_path / "out", tmp_path / "model")
    assert [Path(track.source).stem for track in found.tracks] == ["song"]
    assert len(found.skipped) == 3


def test_both_drafts_hold_the_beats_and_bars_of_the_tracker(first, track):
    rhythm = beatssl.Tracker.load()(first.tracks[0].source)
    assert track.read_bytes() == Path(first.tracks[0].source).read_bytes()
    for suffix in (".txt", ".svl"):
        draft = read_annotation(track.with_suffix(suffix))
        np.testing.assert_allclose(draft.times, rhythm.beats, atol=6e-4)
        assert draft.positions.tolist() == rhythm.positions.tolist()
    assert (
        f'sampleRate="{soundfile.info(track).samplerate}"' in track.with_suffix(".svl").read_text()
    )
    assert "model-labelled" in (track.parent / "README.md").read_text()


EXPORTS = {
    "audacity": (".txt", "{0:.6f}\t{0:.6f}\t{1}\r\n", ""),
    "sonic visualiser, commas": (".csv", '{0:.9f},"{1}"\n', "New Point"),
    "sonic visualiser, tabs": (".txt", "{0:.9f}\t{1}\n", "New Point"),
    "sonic visualiser, layer": (".svl", '<point frame="{2}" label="{1}" />\n', "New Point"),
}


def export(track, program, times, labels):
    suffix, line, new = EXPORTS[program]
    rate = soundfile.info(track).samplerate
    marks = zip(times, labels, strict=True)
    text = "".join(line.format(time, label or new, round(time * rate)) for time, label in marks)
    if suffix == ".svl":
        text = re.sub(r"(<point.*\s*)+", text, track.with_suffix(suffix).read_text())
    track.with_suffix(suffix).write_text(text)


@pytest.mark.parametrize("program", EXPORTS)
def test_a_correction_wins_over_the_other_draft_and_may_add_a_beat(track, program):
    times = 0.4 + 0.5 * np.arange(9)
    export(track, program, times, [3, 1, 2, None, 3, 1, 2, 3, 4])
    annotation, is_draft = labels_of(track)
    np.testing.assert_allclose(annotation.times, times, atol=1e-4)
    assert annotation.positions.tolist() == [4, 1, 2, 3, 4, 1, 2, 3, 4] and not is_draft


@pytest.mark.parametrize("program", EXPORTS)
def test_a_draft_that_is_only_saved_again_is_still_a_draft(track, program):
    draft, _ = labels_of(track)
    export(track, program, draft.times, draft.positions)
    assert labels_of(track)[1]


@pytest.mark.parametrize("program", EXPORTS)
def test_a_whole_bar_with_no_numbers_is_refused(track, program):
    export(track, program, 0.4 + 0.5 * np.arange(9), [1, 2, 3, 4, None, None, None, None, 1])
    with pytest.raises(LabelError, match="no position in the bar"):
        labels_of(track)


def test_a_correction_wins_even_where_the_index_was_left_behind(track):
    (track.parent / "suggestions.json").unlink()
    export(track, "audacity", [0.5, 1.1, 1.7], [1, 2, 3])
    assert labels_of(track)[0].times.tolist() == [0.5, 1.1, 1.7]


def test_two_corrections_that_disagree_are_refused(track):
    export(track, "audacity", [0.5, 1.1, 1.7], [1, 2, 3])
    export(track, "sonic visualiser, layer", [0.6, 1.2, 1.8], [1, 2, 3])
    with pytest.raises(LabelError, match="keep one of them"):
        labels_of(track)


def test_finetune_learns_only_from_drafts_that_are_changed_or_accepted(track, tmp_path, capsys):
    job = tiny_job("finetune.steps=1", labelled=track.parent, out=tmp_path / "run")
    with pytest.raises(DataError, match="has only drafts that nobody changed; .*# accepted"):
        beatssl.run_job(job)
    with track.with_suffix(".txt").open("a") as file:
        file.write("# accepted\n")
    capsys.readouterr()
    assert beatssl.run_job(job)["finetune"]["tracks"] == [track.stem]
    assert capsys.readouterr().err.count("a draft that nobody changed, left out") == 1
    shutil.rmtree(tmp_path / "run")
    assert sum(t.is_draft for t in load_labelled(tmp_path).tracks) == 1  # a folder above it


def test_a_second_run_adds_only_the_new_recording_and_overwrites_nothing(music, track, capsys):
    export(track, "audacity", [0.5, 1.1, 1.7], [1, 2, 3])
    folder = track.parent
    before = {p: p.read_bytes() for p in folder.iterdir() if p.name != "suggestions.json"}
    albums = [str(music / album) for album in "abc"]
    with pytest.raises(SystemExit, match="0"):
        main(["suggest", *albums, "--count", "5", "--out", str(folder)])
    (added,) = capsys.readouterr().out.splitlines()
    assert Path(added) not in before and all(p.read_bytes() == data for p, data in before.items())
    assert sum(t.is_draft for t in load_labelled(folder).tracks) == 2
    Path(added).unlink()  # dropped, so not wanted again
    with pytest.raises(DataError, match="no music with a beat"):
        beatssl.suggest(albums, 1, folder)


def test_a_large_folder_is_sampled(unlabelled, tmp_path, capsys):
    assert len(beatssl.suggest(unlabelled, 1, tmp_path, sample=2).tracks) == 1
    assert "Listening: 2/2" in capsys.readouterr().err


def test_mistakes_are_found_before_anything_is_written(music, tmp_path):
    with pytest.raises(ConfigError, match="already has all of this audio"):
        beatssl.suggest(music, 1, music)
    with pytest.raises(ConfigError, match="is a file"):
        beatssl.suggest(music, 1, music / "hiss.wav")
    with pytest.raises(ConfigError, match="at least 1"):
        beatssl.suggest(music, 0, tmp_path)
    (tmp_path / "suggestions.json").write_text("[]")
    with pytest.raises(DataError, match="not an index"):
        beatssl.suggest(music, 1, tmp_path)
    assert len(list(tmp_path.iterdir())) == 1
