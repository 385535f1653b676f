import copy

import numpy as np
import pytest
import soundfile
import torch

import beatssl
from beatssl.models.saved import save_model
from tests.pretexts import PLACES
from tests.support import clicks, run_example


def headless(*settings):
    torch.manual_seed(0)
    job = beatssl.make_job(PLACES, settings)
    return beatssl.RhythmModel(job.model_spec().changed({"head": None}))


def test_a_headless_model_loads_as_a_module_that_can_be_trained(tmp_path):
    save_model(headless("encoder={layers: 2, width: 8}"), str(tmp_path))
    model = copy.deepcopy(beatssl.load_model(tmp_path))
    assert model.head is None and not model.training
    model.embed(clicks(1), 16000)
    last = model(torch.randn(2, 30, model.spec.features.bands))
    last.sum().backward()
    assert last.shape == (2, 30, 8) and all(p.grad.any() for p in model.parameters())


def test_a_model_goes_to_the_device_asked_for():
    assert {p.device.type for p in beatssl.load_model(device="meta").parameters()} == {"meta"}
    for name in ("gpu", "cuda:99"):
        with pytest.raises(beatssl.ConfigError, match=f"^device '{name}' cannot be used .*$"):
            beatssl.load_model(device=name)


def test_a_file_and_its_samples_embed_alike_in_any_mode(tmp_path):
    model, samples = beatssl.load_model(), clicks(3, rate=22050)
    soundfile.write(tmp_path / "a.wav", samples, 22050, "FLOAT")
    frames = model.embed(tmp_path / "a.wav")
    assert (frames.shape, frames.dtype) == ((151, model.encoder.width), np.float32)
    np.testing.assert_allclose(model.train().embed(samples, 22050), frames, atol=1e-4)
    np.testing.assert_allclose(model.embed((samples, 22050)), frames, atol=1e-4)
    assert all(module.training for module in model.modules())
    with pytest.raises(beatssl.AudioError, match="gone.mp3"):
        model.embed(tmp_path / "gone.mp3")


@pytest.mark.parametrize("recipe", ["plp-small", "plp-bundled", "stem-match-small", "tempo-small"])
@pytest.mark.parametrize("count", [0, 1, 700])
def test_the_shortest_audio_has_an_embedding(recipe, count):
    model = headless(f"recipe={recipe}")
    frames = model.embed(clicks(1)[:count], 16000)
    assert frames.shape[1:] == (model.encoder.width,) and np.isfinite(frames).all()


def test_long_audio_is_embedded_in_chunks_with_no_seams():
    model, samples = headless("encoder={layers: 2, width: 8, level_range_db: null}"), clicks(50)
    whole = model.encoder(torch.tensor(model.spec.spectrogram(samples))[None])
    for layer in (0, -1):
        expected = whole[layer][0].detach().numpy()
        error = np.abs(model.embed(samples, 16000, layer=layer) - expected).max()
        assert error < 0.02 * np.abs(expected).max()
    assert len(headless("recipe=tempo-small").embed(samples, 16000)) == 1
    with pytest.raises(beatssl.ConfigError, match="layer 2: the encoder has 2 layers"):
        model.embed(samples, 16000, layer=2)


def test_the_example_classifier_tells_fast_from_slow(tmp_path):
    for name, interval in (("fast", 0.25), ("slow", 0.7)):
        (tmp_path / name).mkdir()
        for seed in range(6):
            samples = clicks(4, interval + seed / 100, seed=seed)
            soundfile.write(tmp_path / name / f"{seed}.wav", samples, 16000)
    assert run_example("classify.py", tmp_path) == "accuracy 1.000\n"
