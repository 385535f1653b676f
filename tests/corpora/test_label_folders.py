"""Labels that lie apart from their audio, and folders that hold no usable set."""

import pytest

from beatssl.corpora import CorpusConfig, list_audio, load_labelled
from beatssl.errors import BeatsslError, DataError

BEATS = "0.5\t1\n1.0\t2\n"


def pairs(root):
    tracks = load_labelled(root).tracks
    return {t.audio_name: t.annotation_path.removeprefix(f"{root}/") for t in tracks}


def test_tempo_folder_alone(tree):
    root = tree(
        *("audio/one.wav", "audio/two.wav"),
        {"annotations/tempo/one.bpm": "90", "annotations/tempo/mine_two.bpm": "100"},
        {"single.split": "one train\nmine_two test\n"},
    )
    tracks = load_labelled(root).tracks
    assert [(t.name, t.tempo, t.split) for t in tracks] == [
        ("one", 90, "train"),
        ("two", 100, "test"),
    ]
    assert [f.name for f in list_audio([CorpusConfig(path=root, split="test")])] == [
        "audio/two.wav"
    ]


def test_brid(tree):
    stem = "[0007] M2-03-PA"
    labels = {f"B/Annotations/beats/{stem}.beats": BEATS, f"B/Annotations/tempo/{stem}.bpm": "80"}
    found = load_labelled(tree(f"B/Data/Mixtures/2 Instruments/{stem}.wav", labels))
    (track,) = found.tracks
    assert (track.name, track.tempo, track.annotation.downbeats.tolist()) == (stem, 80, [0.5])
    assert found.without_audio == found.unlabelled == []


def test_candombe_has_each_track_with_and_without_bars(tree):
    bars = "c_annotations/with_bar_number/a.1990_b.csv"
    plain = "c_annotations/plain/a.1990_b.csv"
    root = tree("c_audio/a.1990_b.flac", {bars: "0.5,1.1\n1.0,1.2\n", plain: "0.5\n1.0\n"})
    assert pairs(root) == {"c_audio/a.1990_b.flac": bars}
    with pytest.raises(DataError, match=f"{plain}: .*{bars} gives the same audio other beats"):
        load_labelled(tree({plain: "0.7\n1.2\n"}))


def test_sub_folders_tell_equal_stems_apart(tree):
    expected = {f"wav/{take}/one.wav": f"truth/{take}/one_beats.txt" for take in ("live", "demo")}
    root = tree(*expected, "wav/studio/one.wav", dict.fromkeys(expected.values(), BEATS))
    assert pairs(root) == expected
    with pytest.raises(DataError, match="truth/one.txt: could be of wav/demo/one or wav/live/one"):
        load_labelled(tree({"truth/one.txt": BEATS}))


def test_other_subjects_are_not_beats(tree):
    root = tree("wav/a.wav", "wav/b.wav", {"beats/a.txt": BEATS})
    tree({"onsets/b.txt": "0.1\n0.2\n", "misc/a.beats": "0.3\n"})
    assert pairs(root) == {"wav/a.wav": "beats/a.txt"}


def test_drafts_do_not_join_a_set_that_has_its_own_labels(tree):
    root = tree("a.wav", "b.wav", {"a.beats": BEATS, "drafts/b.beats": BEATS})
    assert pairs(root) == {"a.wav": "a.beats"}


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (["a.wav"], "no annotations of its audio"),
        (["a.beats"], "no audio files"),
        (["a.wav", {"a.bpm": "0"}], "neither beats nor a tempo"),
        (["a.wav", "labels.tar.gz"], "unpack the archive labels.tar.gz"),
    ],
)
def test_an_empty_set_says_what_it_lacks(tree, files, message):
    with pytest.raises(DataError, match=message):
        load_labelled(tree(*files))


@pytest.mark.parametrize(
    "load", [load_labelled, lambda path: list_audio([CorpusConfig(path=path)])]
)
def test_unopened_archives(tree, load):
    root = tree("part-00.tar", "small.ZIP", "README.txt")
    with pytest.raises(DataError, match="unpack its 2 archives first, such as part-00.tar"):
        load(root)
    with pytest.raises(BeatsslError, match="unpack the archive small.ZIP"):
        load(root / "small.ZIP")
