import pytest
from pydantic import ValidationError

from beatssl.corpora import AudioFile, CorpusConfig, is_validation, list_audio, training_audio
from beatssl.errors import ConfigError, DataError

FMA = ["fma/000/000002.mp3", "fma/000/000005.mp3", "fma/001/001009.mp3"]
TRACKS = (
    ",album,artist,artist,set,set\n,id,bio,id,split,subset\ntrack_id,,,,,\n"
    '2,9,"<p>Two\nlines, ""quoted""</p>",1,training,small\n'
    "5,9,,1,training,medium\n1009,8,,7,validation,small\n"
)


def listed(path, **options):
    return list_audio([CorpusConfig(path=path, **options)])


def names(path, **options):
    return [file.name for file in listed(path, **options)]


def facts(path, **options):
    return [(file.group, file.held_out) for file in listed(path, **options)]


def jamendo_table(*tracks):
    rows = (f"track_{t:07}\tartist_{t // 100:06}\talbum_1\tx.mp3\t31.0\ta\tb\n" for t in tracks)
    return "TRACK_ID\tARTIST_ID\tALBUM_ID\tPATH\tDURATION\tTAGS\n" + "".join(rows)


def test_config_forms():
    assert CorpusConfig.model_validate("music") == CorpusConfig(path="music")
    assert CorpusConfig(path="a", split="validation").split == ["val"]
    with pytest.raises(ValidationError, match="did you mean 'train'"):
        CorpusConfig(path="a", split="trian")
    with pytest.raises(ValidationError, match="did you mean 'jamendo'"):
        CorpusConfig(path="a", layout="jamedo")
    with pytest.raises(ValidationError, match="did you mean 'subset'"):
        CorpusConfig(path="a", subste="small")


def test_folder_lists_visible_audio_even_if_empty(tree):
    root = tree("b.MP3", "a/c.flac", "._b.mp3", ".trash/d.wav", "notes.txt", "recording")
    assert names(root) == ["a/c.flac", "b.MP3"]
    assert names(root / "recording") == ["recording"]
    assert names(root / ".trash") == ["d.wav"]


def test_overlapping_roots_list_a_file_once_in_any_order(tree):
    root = tree("m/a/c.wav", "m/b.wav")
    (root / "z").symlink_to(root / "m")
    corpora = [CorpusConfig(path=root / path) for path in ("m/a", "z", "m", "m/b.wav")]
    assert [file.name for file in list_audio(corpora)] == ["a/c.wav", "b.wav"]
    assert list_audio(corpora) == list_audio(corpora[::-1])


def test_groups_ignore_the_mount_point_and_keep_stems_together(tree):
    root = tree("x/s/drums.wav", "x/s/other.wav", "y/z/s/drums.wav", "y/z/t.wav")
    assert facts(root / "x") == [("s", None), ("s", None)]
    assert facts(root / "y/z") == [("s", None), ("t", None)]


@pytest.mark.parametrize(
    ("path", "options", "error", "message"),
    [
        ("gone", {}, ConfigError, "gone: no such file"),
        ("texts", {}, DataError, "no audio files"),
        ("plain", {"split": "train"}, ConfigError, "needs a .split file"),
        ("plain", {"subset": "small"}, ConfigError, "unknown subset"),
        ("plain", {"layout": "fma"}, DataError, "no file is named as"),
        ("fma", {"subset": "smal"}, ConfigError, "did you mean 'small'"),
        ("fma", {"subset": "small"}, ConfigError, "needs fma_metadata/tracks.csv"),
        ("fma", {"metadata": "gone.csv"}, ConfigError, "gone.csv: no such file"),
    ],
)
def test_mistakes(tree, path, options, error, message):
    with pytest.raises(error, match=message):
        listed(tree("texts/a.txt", "plain/a.wav", *FMA) / path, **options)


def test_fma(tree):
    root = tree(*FMA) / "fma"
    assert facts(root)[0] == ("fma/track/2", None)
    tree({"fma_metadata/tracks.csv": TRACKS})
    assert facts(root) == [("fma/artist/1", False)] * 2 + [("fma/artist/7", True)]
    assert facts(root.parent) == facts(root)
    assert names(root, subset="small") == ["000/000002.mp3", "001/001009.mp3"]
    assert len(names(root, subset="medium")) == 3
    assert facts(root, layout="folder")[0] == ("000/000002", None)
    with pytest.raises(DataError, match="none of its 3 audio files is in 'test'"):
        listed(root, split="test")


def test_one_side_of_a_published_split_is_divided_again(tree):
    root = tree(*FMA, {"fma_metadata/tracks.csv": TRACKS}) / "fma"
    assert facts(root, split="train") == [("fma/artist/1", None)] * 2
    assert [held for _, held in facts(root, split=["train", "val"])] == [False, False, True]


def test_flat_fma_with_named_metadata_from_a_spreadsheet(tree):
    root = tree("flat/2.wav", {"far/t.csv": "\ufeff" + TRACKS.replace(",", ";")})
    options = {"layout": "fma", "metadata": root / "far/t.csv"}
    assert facts(root / "flat", **options) == [("fma/artist/1", False)]


def test_truncated_metadata(tree):
    with pytest.raises(DataError, match="tracks.csv: line 7: too few columns"):
        listed(tree(*FMA, {"tracks.csv": TRACKS[:-20]}))


def test_magnatagatune(tree):
    clips = ["0/a_b-album-01-song-0-29.mp3", "c/a_b-other-02-tune-30-59.mp3"]
    root = tree(*(f"mp3/{clip}" for clip in clips)) / "mp3"
    assert facts(root) == [("magnatagatune/artist/ab", None)] * 2
    assert names(root, split="val") == clips[1:]
    table = f'"clip_id"\t"artist"\t"mp3_path"\n"2"\t"The Ab"\t"{clips[0]}"\n"3"\t"X"\t""\n'
    tree({"clip_info_final.csv": table})
    assert facts(root)[0] == ("magnatagatune/artist/theab", None)


def test_jamendo(tree):
    root = tree("audio/14/214.mp3", "audio/15/315.low.mp3", "audio/16/416.mp3") / "audio"
    assert facts(root)[0] == ("jamendo/track/214", None)
    tree({"data/raw_30s.tsv": jamendo_table(214, 315, 416)})
    with pytest.raises(ConfigError, match="split-0: a split needs"):
        listed(root, split="train")
    tree({"data/autotagging_moodtheme.tsv": jamendo_table(315)})
    for part, track in {"train": 214, "validation": 315, "test": 416}.items():
        tree({f"data/splits/split-0/autotagging-{part}.tsv": jamendo_table(track)})
    assert facts(root)[:2] == [("jamendo/artist/2", False), ("jamendo/artist/3", True)]
    assert names(root, subset="moodtheme") == ["15/315.low.mp3"]
    assert names(root, split="test") == ["16/416.mp3"]


def test_split_of_a_labelled_set(tree):
    audio = [f"audio/pop/pop.0000{n}.wav" for n in range(3)]
    split = "gtzan_pop_00000\ttrain\ngtzan_pop_00001\ttest\n"
    root = tree(*audio, "annotations/beats/gtzan_pop_00000.beats", {"single.split": split})
    assert names(root, split="train") == audio[:1]
    assert names(root / "audio", split="train") == ["pop/pop.00000.wav"]
    files = training_audio([CorpusConfig(path=root)]).files
    assert [(file.name, file.held_out) for file in files] == [(audio[0], False), (audio[2], None)]


def test_validation_share_is_stable_and_nested():
    files = [AudioFile("/a", 0, 0, "a", f"artist {n}", None) for n in range(2000)]
    small, large = ({f for f in files if is_validation(f, share)} for share in (0.1, 0.2))
    assert 160 < len(small) < 240 and small < large
    assert not any(is_validation(f, 0) for f in files) and all(is_validation(f, 1) for f in files)
    # SHA-256 of "abc" begins ba7816bf, which is 0.7284 of the range.
    known = AudioFile("/a", 0, 0, "a", "abc", None)
    assert (is_validation(known, 0.728), is_validation(known, 0.729)) == (False, True)
    assert is_validation(AudioFile("/a", 0, 0, "a", "abc", True), 0)
