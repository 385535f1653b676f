import numpy as np
import pytest
import soundfile

from beatssl.corpora import CorpusConfig, list_audio, load_labelled, read_annotation
from beatssl.errors import ConfigError, DataError

BEATS = "0.5\t1\n1.0\t2\n"


def test_annotations_beside_their_audio(tree):
    root = tree(
        *("b.WAV", "b.mp3", "x/a.1.flac", "x/drums.flac", "c.ogg"),
        {"b.beats": BEATS, "b.txt": "lyrics", "x/a.1.txt": BEATS, "c.beats.txt": BEATS},
        {"README.txt": "About\n1. one\n", "lost.txt": BEATS, "._b.beats": "junk"},
    )
    found = load_labelled(root)
    pairs = [(track.name, track.audio_name) for track in found.tracks]
    assert pairs == [("b", "b.WAV"), ("c", "c.ogg"), ("x/a.1", "x/a.1.flac")]
    assert found.unlabelled == [str(root / "b.mp3"), str(root / "x/drums.flac")]
    assert found.without_audio == [str(root / "lost.txt")]
    first = found.tracks[0]
    assert (first.dataset, first.split, first.fold) == (root.name, None, None)
    assert first.annotation.downbeats.tolist() == [0.5]


def test_beat_this_layout(tree):
    root = tree(
        *("audio/pop/pop.00001.wav", "audio/pop/pop.00002.wav"),
        {f"annotations/beats/gtzan_pop_0000{n}.beats": BEATS for n in (1, 3)},
        {"single.split": "gtzan_pop_00001\tval\n", "8-folds.split": "gtzan_pop_00001\t0\n"},
    )
    found = load_labelled(root)
    (track,) = found.tracks
    assert (track.name, track.split, track.fold) == ("gtzan_pop_00001", "val", 0)
    assert track.audio == str(root / "audio/pop/pop.00001.wav")
    assert (len(found.unlabelled), len(found.without_audio)) == (1, 1)


@pytest.fixture
def with_split(tree):
    def load(text):
        stems = ("x/my song", "x/take", "y/take")
        files = {f"{stem}.{end}": BEATS for stem in stems for end in ("wav", "beats")}
        return [t.split for t in load_labelled(tree(files, {"single.split": text})).tracks]

    return load


def test_split_file_in_a_plain_folder(with_split):
    text = "\ufeffname,split\r\nmy song, Training\r\n\r\nx\\take.wav;val\r\ny\ttest\r\n"
    assert with_split(text) == ["train", "val", "test"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("take train", "line 1: 'take' could be x/take or y/take"),
        ("x/take train\nx/take test", "line 2: .* both train and test"),
        ("x/take trian", "line 1: expected a name and train, val or test"),
        ("gone train", "line 1: 'gone' names none of the audio"),
    ],
)
def test_bad_split_file(with_split, text, message):
    with pytest.raises(DataError, match=f"single.split: {message}"):
        with_split(text)


def test_mistakes(tree):
    root = tree("a.wav", {"b.beats": BEATS})
    with pytest.raises(ConfigError, match="no such folder"):
        load_labelled(root / "gone")
    with pytest.raises(DataError, match="1 audio files, 1 annotations"):
        load_labelled(root)
    with pytest.raises(DataError, match="a.txt: line 2"):
        load_labelled(tree({"a.txt": "2.5\n1.5\n"}))


@pytest.mark.parametrize(("name", "count"), [("gtzan", 540), ("spcup", 50), ("multitrack", 13)])
def test_real_annotations_agree_with_numpy(real_data, name, count):
    found = load_labelled(real_data / name)
    assert (len(found.tracks), found.without_audio) == (count, [])
    for track in found.tracks:
        table = np.loadtxt(track.annotation_path, ndmin=2)
        annotation = read_annotation(track.annotation_path, soundfile.info(track.audio).duration)
        assert np.array_equal(annotation.times, table[:, 0])
        assert np.array_equal(annotation.positions, table[:, 1] if table.shape[1] > 1 else None)


def test_real_train_split_is_the_same_labelled_or_not(real_data):
    train = [t.audio for t in load_labelled(real_data / "gtzan").tracks if t.split == "train"]
    listed = list_audio([CorpusConfig(path=real_data / "gtzan", split="train")])
    assert len(train) == 390 and [file.path for file in listed] == train


def test_invisible_characters_in_a_split_file(with_split):
    assert with_split("my\u00a0song test\u200b\n\u200bx/take val\n") == ["test", "val", None]


def test_a_split_file_may_write_a_name_in_another_case(with_split):
    assert with_split("My Song test\nX/TAKE.WAV val\n") == ["test", "val", None]
