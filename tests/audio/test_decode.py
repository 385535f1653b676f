import io
import subprocess
import sys
import tracemalloc

import av
import numpy as np
import pytest
import soundfile

from beatssl.audio.containers import identify
from beatssl.audio.decode import conform, read_audio, stream_audio
from beatssl.common import storage
from beatssl.errors import AudioError

RATE = 48000
CLICKS = (0.25, 3.5)
SOUNDFILE = {
    "wav": ("WAV", "PCM_16"),
    "wav8": ("WAV", "PCM_U8"),
    "wav24": ("WAVEX", "PCM_24"),
    "float": ("WAV", "FLOAT"),
    "rf64": ("RF64", "PCM_16"),
    "aiff": ("AIFF", "PCM_24"),
    "au": ("AU", "PCM_16"),
    "flac": ("FLAC", "PCM_16"),
    "mp3": ("MP3", "MPEG_LAYER_III"),
    "ogg": ("OGG", "VORBIS"),
    "opus": ("OGG", "OPUS"),
}
PYAV = {
    "m4a": ("ipod", "aac", {}),
    "faststart": ("ipod", "aac", {"movflags": "faststart"}),
    "alac": ("ipod", "alac", {}),
    "lavf-mp3": ("mp3", "libmp3lame", {}),
    "lavf-opus": ("ogg", "libopus", {}),
    "ogg-flac": ("ogg", "flac", {}),
}
FORMATS = [*SOUNDFILE, *PYAV]


def clicks(rate=RATE, seconds=4):
    """Stereo `(n, 2)`: two smooth clicks over quiet noise."""
    time = np.arange(seconds * rate) / rate
    pulses = sum(0.8 * np.exp(-(((time - at) / 0.0003) ** 2)) for at in CLICKS)
    noise = np.random.default_rng(0).normal(0, 0.01, (len(time), 2))
    return (pulses[:, None] + noise).astype(np.float32)


def encode(samples, name, rate=RATE, **options):
    buffer = io.BytesIO()
    soundfile.write(buffer, samples, rate, SOUNDFILE[name][1], format=SOUNDFILE[name][0], **options)
    return buffer.getvalue()


@pytest.fixture(scope="module")
def encoded(tmp_path_factory):
    """The bytes of `clicks()` in every format."""
    files = {name: encode(clicks(), name) for name in SOUNDFILE}
    for name, (container, codec, options) in PYAV.items():
        path = tmp_path_factory.mktemp("encoded") / name
        with av.open(str(path), "w", container, options=options) as output:
            stream = output.add_stream(codec, RATE)
            frame = av.AudioFrame.from_ndarray(clicks().T.copy(), "fltp", "stereo")
            frame.sample_rate, frame.pts = RATE, 0
            output.mux(stream.encode(frame) + stream.encode(None))
        files[name] = path.read_bytes()
    return files


def decode(data, rate=16000, **options):
    return np.concatenate(list(stream_audio("song", rate, data=data, **options)), axis=-1)


def reason(data):
    with pytest.raises(AudioError) as caught:
        decode(data)
    assert caught.value.path == "song"
    return caught.value.reason


def assert_clicks_in_place(audio):
    found = np.array([audio[:32000].argmax(), 32000 + audio[32000:64000].argmax()]) / 16000
    np.testing.assert_allclose(found, CLICKS, atol=0.002)


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_keeps_time_whatever_its_name(name, encoded, tmp_path, capfd):
    path = tmp_path / "Déjà vu #1.RAW"
    path.write_bytes(encoded[name])
    audio = read_audio(str(path), 16000)
    assert audio.dtype == np.float32
    assert 64000 <= len(audio) <= 64400
    assert_clicks_in_place(audio)
    assert audio.max() == pytest.approx(0.8, abs=0.15)
    np.testing.assert_array_equal(audio, decode(encoded[name]))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("rate", [8000, 22050, 44100])
def test_mp3_keeps_time_at_other_rates(rate):
    assert_clicks_in_place(decode(encode(clicks(rate)[:, 0], "mp3", rate)))


@pytest.mark.parametrize("name", ["wav", "flac", "mp3", "ogg", "opus"])
def test_blocks_equal_a_whole_read(name, encoded):
    whole = soundfile.read(io.BytesIO(encoded[name]), dtype="float32")[0]
    np.testing.assert_allclose(decode(encoded[name], RATE, channels=2), whole.T, atol=1e-4)
    np.testing.assert_allclose(decode(encoded[name]), conform(whole, RATE, 16000), atol=1e-4)


@pytest.mark.parametrize("share", [0.01, 0.5, 0.93])
@pytest.mark.parametrize("name", FORMATS)
def test_a_cut_file_is_truncated(name, share, encoded, tmp_path, capfd):
    data = encoded[name][: int(share * len(encoded[name]))]
    assert reason(data) == "truncated"
    (tmp_path / "cut").write_bytes(data)
    with pytest.raises(AudioError, match="cut: truncated"):
        read_audio(tmp_path / "cut", 16000)
    assert capfd.readouterr() == ("", "")


def test_ogg_cut_between_pages_is_truncated(encoded):
    assert reason(encoded["ogg"][: encoded["ogg"].rindex(b"OggS")]) == "truncated"


@pytest.mark.parametrize("length", [0, 0x7FFFF000, 0xFFFFFFFF])
def test_a_streamed_wav_is_whole(length, encoded):
    data = bytearray(encoded["wav"])
    data[4:8] = data[40:44] = length.to_bytes(4, "little")
    np.testing.assert_array_equal(decode(bytes(data)), decode(encoded["wav"]))


def test_flac_of_unknown_length_is_whole(encoded):
    data = encoded["flac"][:22] + bytes(4) + encoded["flac"][26:]
    np.testing.assert_array_equal(decode(data), decode(encoded["flac"]))


def test_variable_rate_mp3_without_a_header_is_whole():
    samples = np.zeros((6 * RATE, 2), np.float32)
    samples[:RATE] = np.random.default_rng(0).uniform(-0.5, 0.5, (RATE, 2))
    data = encode(samples, "mp3", bitrate_mode="VARIABLE", compression_level=0.2)
    assert len(decode(data[data.index(b"\xff\xfb", 4) :])) >= 6 * 16000


@pytest.mark.parametrize("name", ["mp3", "flac", "ogg", "m4a", "wav"])
def test_an_appended_tag_is_ignored(name, encoded):
    plain, tagged = decode(encoded[name]), decode(encoded[name] + b"TAG" + b"title".ljust(125))
    np.testing.assert_allclose(tagged[:63000], plain[:63000], atol=1e-6)


@pytest.mark.parametrize("name", ["mp3", "flac"])
def test_a_leading_tag_is_ignored(name, encoded):
    assert_clicks_in_place(decode(b"ID3\3\0\0\0\0\1\0" + bytes(128) + encoded[name]))


@pytest.mark.parametrize(("name", "rate"), [("ogg", RATE), ("mp3", RATE), ("mp3", 32000)])
def test_joined_recordings_are_whole(name, rate, encoded):
    joined = encoded[name] + encode(clicks(rate), name, rate)
    assert len(decode(joined)) / 16000 == pytest.approx(8, abs=0.15)


def test_files_without_sound():
    assert reason(b"") == reason(encode(np.zeros(0), "wav")) == "empty"
    assert reason(b"<html>Not found</html>" * 50) == "not audio"
    assert reason(b"\xff\xd8\xff\xe0" + bytes(5000)) == "not audio"
    assert reason(np.random.default_rng(0).bytes(100_000)) == "not audio"


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e30])
def test_impossible_samples_are_corrupt(value):
    samples = clicks()
    samples[100_000, 1] = value
    assert reason(encode(samples, "float")) == "corrupt"


@pytest.mark.parametrize("name", ["flac", "ogg", "opus", "m4a", "mp3"])
def test_a_hole_is_corrupt(name, encoded, capfd):
    data = bytearray(encoded[name])
    third = len(data) // 3
    data[third : 2 * third] = bytes(third)
    assert reason(bytes(data)) == "corrupt"
    assert capfd.readouterr() == ("", "")


def test_missing_files_and_folders_are_unreadable(tmp_path):
    for path in (tmp_path / "gone.wav", tmp_path):
        with pytest.raises(AudioError, match="unreadable"):
            read_audio(path, 16000)


@pytest.mark.parametrize("name", ["flac", "mp3", "ogg", "m4a"])
def test_object_storage(name, encoded, monkeypatch):
    import pyarrow

    monkeypatch.setattr(storage, "open_file", lambda uri: pyarrow.BufferReader(encoded[name]))
    np.testing.assert_array_equal(read_audio("s3://bucket/song", 16000), decode(encoded[name]))


def test_memory_does_not_grow_with_length(tmp_path):
    soundfile.write(tmp_path / "long.wav", np.zeros(600 * 16000, np.int16), 16000)
    tracemalloc.start()
    total = sum(len(block) for block in stream_audio(tmp_path / "long.wav", 8000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == 600 * 8000
    assert peak < 3e6


def test_importing_is_light():
    heavy = "{'av', 'scipy', 'torch', 'librosa', 'ray'}"
    code = f"import sys, beatssl.audio.decode; assert not {heavy} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_real_files_raise_no_false_alarm(real_data, capfd):
    for path in real_data.rglob("*"):
        if path.suffix in (".mp3", ".opus", ".ogg", ".flac", ".wav"):
            with path.open("rb") as file:
                assert identify(file).format
    for path in real_data.glob("fma_small/**/*.mp3"):
        assert len(read_audio(path, 16000)) / 16000 == pytest.approx(30, abs=0.1)
    assert capfd.readouterr() == ("", "")
