import os
import tracemalloc

import numpy as np
import pytest
import soundfile

from beatssl.audio.decode import read_audio
from beatssl.common import storage
from beatssl.corpora import CorpusConfig, list_audio
from beatssl.errors import AudioError, ConfigError
from beatssl.separation.stems import Stems

RATE = 8000
FOUR = ["drums", "bass", "other", "vocals"]


def write(folder, *names, length=RATE, rate=RATE):
    """Different stereo noise under each name; returns the mono mix of each."""
    folder.mkdir(parents=True, exist_ok=True)
    rng, mono = np.random.default_rng(0), {}
    for name in names:
        samples = rng.uniform(-0.1, 0.1, (length, 2))
        soundfile.write(folder / (name if "." in name else f"{name}.wav"), samples, rate)
        mono[name] = samples.mean(axis=1)
    return mono


def sources(path):
    return Stems().sources(list_audio([CorpusConfig(path=str(path))]))


def separated(path, rate=RATE, data=None):
    return np.concatenate(list(Stems().load().stream(str(path), rate, data)), axis=1)


@pytest.mark.parametrize(
    ("names", "chosen", "rest"),
    [
        (["mixture", *FOUR], "mixture", FOUR[1:]),
        (["mixture", "accompaniment", "linear_mixture", *FOUR], "mixture", FOUR[1:]),
        (FOUR, "drums", FOUR[1:]),
        ([*FOUR, "guitar", "piano"], "drums", [*FOUR[1:], "guitar", "piano"]),
        (["drums", "no_drums"], "drums", ["no_drums"]),
        ([*FOUR, "no_drums", "no_vocals"], "drums", ["no_drums"]),
        (["Mixture", "drums", "OTHER"], "Mixture", ["OTHER"]),
    ],
)
def test_layouts(tmp_path, names, chosen, rest):
    stems = write(tmp_path / "train/song", *names)
    (file,) = sources(tmp_path)
    assert (file.name, file.group) == (f"train/song/{chosen}.wav", "train/song")
    expected = [stems["drums"], sum(stems[name] for name in rest)]
    np.testing.assert_allclose(separated(file.path), expected, atol=3e-4)


def test_rest_is_the_mixture_less_the_drums_when_no_stem_holds_it(tmp_path):
    stems = write(tmp_path, "mixture", "drums", "bass")
    expected = [stems["drums"], stems["mixture"] - stems["drums"]]
    np.testing.assert_allclose(separated(tmp_path / "mixture.wav"), expected, atol=1e-4)


def test_one_copy_of_each_stem_is_read(tmp_path):
    stems = write(tmp_path, "drums.flac", "drums.wav", "other.flac", "other.wav")
    (file,) = sources(tmp_path)
    expected = [stems["drums.wav"], stems["other.wav"]]
    np.testing.assert_allclose(separated(file.path), expected, atol=1e-4)


def test_files_of_no_complete_song_stay_listed_and_are_rejected(tmp_path):
    write(tmp_path / "a", *FOUR, "interview")
    write(tmp_path / "b", "vocals", "accompaniment")
    write(tmp_path / "c", "drums", "bass")
    song, *strays = sources(tmp_path)
    assert song.name == "a/drums.wav"
    assert len(strays) == 5
    for file in strays:
        with pytest.raises(AudioError) as caught:
            separated(file.path)
        assert (caught.value.path, caught.value.reason) == (file.path, "no stems")


@pytest.mark.parametrize("listed", ["", "mixture.wav"])
def test_any_change_to_a_stem_changes_the_source(tmp_path, listed):
    write(tmp_path, "mixture", *FOUR)
    seen = [*sources(tmp_path / listed)]
    assert sources(tmp_path / listed) == seen
    for time in (2000, 1000):
        os.utime(tmp_path / "bass.wav", (time, time))
        seen += sources(tmp_path / listed)
    (tmp_path / "vocals.wav").unlink()
    seen += sources(tmp_path / listed)
    assert len({(file.size, file.modified) for file in seen}) == 4


def test_stems_of_other_rates_and_lengths_stay_aligned(tmp_path):
    write(tmp_path, "drums", length=100_000, rate=11025)
    write(tmp_path, "other", length=150_000)
    drums, rest = separated(tmp_path / "drums.wav")
    alone = read_audio(tmp_path / "drums.wav", RATE)
    np.testing.assert_array_equal(drums, np.pad(alone, (0, 150_000 - len(alone))))
    np.testing.assert_array_equal(rest, read_audio(tmp_path / "other.wav", RATE))


def test_content_already_read_stands_for_its_own_file_only(tmp_path):
    write(tmp_path, "mixture", *FOUR)
    for path in (tmp_path / "mixture.wav", tmp_path / "drums.wav"):
        np.testing.assert_array_equal(separated(path, data=path.read_bytes()), separated(path))


def test_damaged_stem_is_named(tmp_path):
    write(tmp_path, *FOUR)
    (tmp_path / "bass.wav").write_bytes(b"")
    with pytest.raises(AudioError, match="bass.wav: empty"):
        separated(tmp_path / "drums.wav")


def test_memory_does_not_grow_with_length(tmp_path):
    write(tmp_path, "drums", "no_drums", length=3_000_000)
    tracemalloc.start()
    try:
        blocks = Stems().load().stream(str(tmp_path / "drums.wav"), RATE)
        assert sum(block.shape[1] for block in blocks) == 3_000_000
        assert tracemalloc.get_traced_memory()[1] < 8e6
    finally:
        tracemalloc.stop()


def test_samples_are_refused():
    with pytest.raises(ConfigError, match="not samples"):
        Stems().load().stream((np.zeros(RATE), RATE), RATE)


def test_object_storage(tmp_path, s3):
    write(tmp_path / "music/song", *FOUR)
    for stem in (tmp_path / "music/song").iterdir():
        storage.write_bytes(f"s3://music/stems/song/{stem.name}", stem.read_bytes())
    (file,) = sources("s3://music/stems")
    np.testing.assert_array_equal(
        separated(file.path), separated(tmp_path / "music/song/drums.wav")
    )


def test_real_multitracks(real_data):
    files = sources(real_data / "multitrack")
    assert [os.path.basename(file.name) for file in files] == ["mixture.flac"] * 13
    mixture = read_audio(files[0].path, 16000)
    assert np.corrcoef(separated(files[0].path, 16000).sum(axis=0), mixture)[0, 1] > 0.999
