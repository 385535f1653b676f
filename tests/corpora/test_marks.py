"""`.split` files: how they may be written, and that a mark holds however its audio is reached."""

import pytest

from beatssl.corpora import CorpusConfig, list_audio, load_labelled, policy, training_audio
from beatssl.errors import ConfigError, DataError

AUDIO = ["lib/a.wav", "lib/my song.wav", "lib/held/x.wav", "lib/held/cd1/y.wav"]


def trained(path, **options):
    files = training_audio([CorpusConfig(path=path, **options)]).files
    return {file.path.rpartition("/")[2][:-4]: file.held_out for file in files}


@pytest.mark.parametrize(
    "text",
    [
        "a train\nmy song val\nheld test\n",
        "a\ttraining\nmy song\tdev\nheld/\tTest\n",
        "Our split of 2 May\n\na train\nmy song val\nheld test",
        "a,train,rock\nmy song,val,pop\nheld,test,jazz\n",
        "a train 120\nmy song val 98.5\nheld test 3\n",
        "a;rock;train\nmy song;pop;val\nheld;jazz;test\n",
        "train a\nval my song\ntest held\n",
        ",genre,split,file\n0,held,train,a.wav\n1,held,val,my song.wav\n2,a,test,held\n",
        '\ufeff"name","split"\r\n"a","train"\r\n"My Song","val"\r\n"x","test"\r\nheld\\cd1,test',
        "| name | split |\n|---|---|\n| a | train |\n| my\u00a0song | val\u200b |\n| held | test |",
    ],
)
def test_the_ways_that_people_write_one(tree, text):
    root = tree(*AUDIO, {"lib/mine.split": text}) / "lib"
    assert trained(root) == {"a": False, "my song": True}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("held test\na trian", "line 2: expected a name and train, val or test"),
        ("a trian\nheld test", "line 1: expected a name"),
        ("held holdout\na train", "line 1: expected a name"),
        ("held\na", "line 1: expected a name"),
        ("a train\nhled test", "line 2: 'hled' names none of the audio"),
        ("held test\nx train", "line 2: 'x' is in both test and train"),
    ],
)
def test_a_wrong_line_is_refused_but_does_not_stop_tracking(tree, text, message):
    root = tree(*AUDIO, {"lib/mine.split": text, "lib/a.beats": "0.5\n"}) / "lib"
    for load in (trained, load_labelled):
        with pytest.raises(DataError, match=f"mine.split: {message}"):
            load(root)
    assert len(list_audio([CorpusConfig(path=root)])) == 4


def test_all_files_of_a_folder_count_and_must_agree(tree):
    root = tree(*AUDIO, {"lib/single.split": "a val", "lib/my_folder.split": "held test"}) / "lib"
    assert trained(root) == {"a": True, "my song": None}
    tree({"lib/other.split": "y train"})
    with pytest.raises(DataError, match="other.split: line 1: .* both test and train .*my_folder"):
        trained(root)
    assert trained(root, metadata=root / "other.split")["y"] is False


def test_another_programs_file_is_passed_over(tree):
    root = tree(*AUDIO, {"lib/a.split": "\0\1", "lib/b.split": "0:00 3:10", "x.split": "q test"})
    assert len(trained(root / "lib")) == 4


def test_a_mark_holds_however_its_audio_is_reached(tree):
    root = tree(
        *AUDIO, "links/b.wav", {"lib/mine.split": "y test\nx val", "lib/held/cd1/y.txt": ""}
    )
    (root / "links/z.wav").symlink_to(root / "lib/held/cd1/y.wav")
    (root / "door").symlink_to(root / "lib/held")
    assert "y" not in trained(root) and "z" not in trained(root)
    assert trained(root / "lib/held") == trained(root / "door") == {"x": True}
    assert trained(root / "lib/held/x.wav") == {"x": True}
    assert trained(root / "links") == {"b": None}
    assert [track.split for track in load_labelled(root / "lib/held/cd1").tracks] == ["test"]


def test_an_inner_file_overrules_an_outer_one_but_frees_no_test_track(tree):
    root = tree(*AUDIO, {"lib/a.split": "held train", "lib/held/b.split": "y test"}) / "lib"
    assert "y" not in trained(root)
    tree({"lib/a.split": "held test", "lib/held/b.split": "y train"})
    with pytest.raises(DataError, match="both test and train"):
        trained(root)


def test_a_folder_of_labels_speaks_for_the_audio_beside_it_and_stems_go_together(tree):
    root = tree("audio/a.wav", "audio/s/mixture.wav", "audio/s/drums.wav")
    tree({"labels/single.split": "s/mixture test"})
    assert trained(root) == trained(root / "audio") == {"a": None}


@pytest.mark.parametrize("folder", ["labels", "Annotations/beats", "my_splits"])
def test_a_folder_of_labels_speaks_when_only_the_audio_is_given(tree, folder):
    root = tree("audio/cd1/a.wav", "audio/cd1/b.wav", "audio/cd2/c.wav", "other/d.wav")
    tree({f"{folder}/single.split": "a train\nb test\nc test"})
    assert trained(root / "audio") == trained(root / "audio/cd1") == {"a": False}
    tree({f"{folder}/single.split": "a train\nb tset"})
    with pytest.raises(DataError, match="line 2"):
        trained(root / "audio")
    assert trained(root / "other") == {"d": None}


def test_a_published_set_may_lack_some_of_its_audio(tree):
    labels = {f"annotations/beats/gtzan_pop_0000{n}.beats": "0.5\n" for n in range(3)}
    split = "gtzan_pop_00000 train\ngtzan_pop_00001 test\ngtzan_pop_00002 test"
    root = tree("audio/pop.00000.wav", "audio/pop.00001.wav", labels, {"single.split": split})
    assert trained(root) == trained(root / "audio") == {"pop.00000": False}


def test_test_audio_alone_is_refused(tree):
    root = tree(*AUDIO, {"lib/mine.split": "held test\na val"}) / "lib"
    with pytest.raises(DataError, match="all of its audio is marked test"):
        trained(root / "held")
    with pytest.raises(ConfigError, match="never trained on"):
        trained(root, split=["train", "test"])
    val, unmarked = training_audio([CorpusConfig(path=root)]).files
    assert policy.validating([val, unmarked], 1.0) == [True, False]
    with pytest.raises(DataError, match="none is left to train on"):
        policy.validating([val], 0.1)


def test_the_folder_above_gtzan_lists_no_test_clip(real_data):
    tested = {t.audio for t in load_labelled(real_data / "gtzan").tracks if t.split == "test"}
    found = training_audio([CorpusConfig(path=real_data)])
    assert len(tested) == 90 and found.test_audio == tested
    assert not tested & {file.path for file in found.files}
