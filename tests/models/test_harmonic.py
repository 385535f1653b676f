import numpy as np
import pytest
import torch

from beatssl.errors import ConfigError
from beatssl.features.semitones import Semitones
from beatssl.job import make_job
from beatssl.models.encoders.harmonic import HarmonicSpec
from beatssl.models.encoders.harmonic.network import Harmony
from beatssl.models.model import RhythmModel
from beatssl.models.spec import ModelSpec


def chord(notes, seconds=2):
    """MIDI notes as sine tones."""
    times = np.arange(16000 * seconds) / 16000
    tones = [np.sin(2 * np.pi * 440 * 2 ** ((note - 69) / 12) * times) for note in notes]
    return (0.1 * np.sum(tones, axis=0)).astype(np.float32)


@pytest.mark.parametrize("note", [55, 69, 70, 100])
def test_a_note_lies_in_its_own_band(note):
    assert Semitones()(chord([note]))[50].argmax() == note - 31  # the lowest band is G1


def test_bands_above_half_the_rate_are_refused():
    with pytest.raises(ValueError, match="above half the sample rate"):
        Semitones(sample_rate=8000)


def test_a_change_of_chord_is_marked_alike_in_any_key():
    harmony, level = Harmony(88, 4), torch.zeros(1, 100, 88)
    level[0, :50, [36, 40, 43]] = level[0, 50:, [38, 41, 45]] = 2
    features = harmony(level)
    assert features[0, 5:, -1].argmax() + 5 == 50
    torch.testing.assert_close(harmony(level.roll(5, -1)), features, atol=1e-4, rtol=0)


@pytest.mark.parametrize("frames", [1, 2, 51])
def test_each_frame_gets_an_output_and_each_weight_a_gradient(frames):
    network = HarmonicSpec(layers=2, width=16).build(Semitones())
    (output,) = network(torch.randn(2, frames, 88))
    output.sum().backward()
    assert output.shape == (2, frames, 16)
    assert all(weight.grad.isfinite().all() for weight in network.parameters())


@pytest.mark.parametrize(
    "encoder",
    [{"name": "harmonic", "layers": 3, "slow_layers": 2}, {"name": "harmonic-transformer"}],
)
def test_slow_layers_and_attention_keep_any_number_of_frames(encoder):
    spec = ModelSpec(features={"name": "semitones"}, encoder=encoder | {"width": 12})
    model = RhythmModel(spec)
    for frames in (1, 2, 3, 5, 6, 400):
        assert model(torch.randn(2, frames, 88)).shape == (2, frames, 12)
    model(torch.randn(2, 50, 88)).square().sum().backward()
    assert all(weight.grad.any() for weight in model.parameters())


def test_a_new_job_is_refused_attention_layers_that_would_not_be_built():
    keys = {"recipe": "rhythm-small", "audio": "music", "out": "run"}
    with pytest.raises(ConfigError, match=r"attention_layers is 8.*slow_layers is 2"):
        make_job(keys, ["encoder={attention_layers: 8, slow_layers: 2}"])
    stored = make_job(keys).as_dict() | {"versions": {"beatssl": "0.2.0"}}
    stored["encoder"] |= {"attention_layers": 8, "slow_layers": 2}
    assert make_job(stored).encoder.attention_layers == 2
