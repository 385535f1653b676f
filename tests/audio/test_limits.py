import os

import numpy as np
import pytest
import soundfile

from beatssl.audio import limits
from beatssl.errors import AudioError
from tests.audio.encoders import write_as
from tests.support import clicks


@pytest.mark.parametrize("name", ["24.flac", "lame.mp3", "no header.mp3", "aac.m4a", "opus.opus"])
def test_the_header_tells_a_file_that_is_too_long(name, tmp_path, monkeypatch):
    path = str(write_as(name, tmp_path, clicks(3), 16000))
    monkeypatch.setattr(limits, "LONGEST", 3.0)
    limits.check_file(path)
    monkeypatch.setattr(limits, "LONGEST", 1.0)
    with pytest.raises(AudioError, match=f"{name}: too long"):
        limits.check_file(path)


def test_a_wrong_guess_from_the_bit_rate_refuses_nothing(tmp_path, monkeypatch):
    path, noise = tmp_path / "a.mp3", np.random.default_rng(0).uniform(-0.5, 0.5, 3 * 44100)
    samples = np.concatenate([np.zeros(3 * 44100), noise])
    soundfile.write(path, samples, 44100, bitrate_mode="VARIABLE", compression_level=0.0)
    path.write_bytes(path.read_bytes()[path.read_bytes().index(b"\xff\xfb", 4) :])
    assert limits.stated_seconds(str(path), exact_above=100) > 9
    monkeypatch.setattr(limits, "LONGEST", 6.0)
    limits.check_file(str(path))


def test_the_limits_are_stated(tmp_path):
    path = tmp_path / "a.wav"
    soundfile.write(path, np.zeros(13 * 3600 * 100, np.int16), 100)
    with pytest.raises(AudioError, match=r"a.wav: too long \(over the limit of 12 hours"):
        limits.check_file(str(path))
    os.truncate(path, 65 * 10**9)  # sparse
    with pytest.raises(AudioError, match=r"a.wav: too large \(65.0 GB, over the limit of 64 GB"):
        limits.check_file(str(path))
    path.unlink()
