import json

import numpy as np
import pytest
import torch

from beatssl.errors import ConfigError, DataError
from beatssl.features.mel import Mel
from beatssl.models.encoders.dilated import DilatedSpec
from beatssl.models.model import RhythmModel
from beatssl.models.saved import load_model, save_model
from beatssl.models.spec import HeadSpec, ModelSpec


def small_model(**encoder):
    torch.manual_seed(0)
    spec = DilatedSpec(**{"layers": 2, "width": 8, **encoder})
    return RhythmModel(ModelSpec(features=Mel(bands=8), encoder=spec, head=HeadSpec())).eval()


def spectrogram(frames):
    return np.random.default_rng(0).normal(-20, 10, (frames, 8)).astype(np.float32)


def test_a_saved_model_keeps_its_statistics_weights_and_history(tmp_path):
    model = small_model()
    model.encoder.standardise.fit([spectrogram(500)])
    model.heard, model.labelled_tracks = {"ab" * 12, "01" * 12}, 3
    save_model(model, str(tmp_path / "model"))
    loaded = load_model(str(tmp_path))
    assert loaded.encoder.standardise.mean.mean().item() == pytest.approx(-20, abs=1)
    np.testing.assert_array_equal(*(m.activations(spectrogram(99)) for m in (model, loaded)))
    assert (loaded.heard, loaded.labelled_tracks) == (model.heard, 3)


def test_a_missing_damaged_or_newer_model_is_named(tmp_path):
    with pytest.raises(ConfigError, match="holds no model.json"):
        load_model(str(tmp_path))
    save_model(small_model(), str(tmp_path))
    (tmp_path / "model.safetensors").write_bytes(b"half")
    with pytest.raises(DataError, match="model.safetensors: damaged"):
        load_model(str(tmp_path))
    (tmp_path / "model.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(DataError, match="model format 99"):
        load_model(str(tmp_path))


@pytest.mark.parametrize("frames", [2251, 2500, 9001])
def test_long_audio_goes_through_in_chunks_with_no_seams(frames):
    model, features, lengths = small_model(), spectrogram(frames), []
    whole = model(torch.tensor(features)[None])[0].sigmoid().detach().numpy()
    model.encoder.register_forward_hook(lambda _, inputs, __: lengths.append(inputs[0].shape[1]))
    np.testing.assert_allclose(model.activations(features), whole, atol=0.01)
    assert set(lengths) == {1000}


def test_a_level_range_makes_the_model_deaf_to_gain():
    model, features = small_model(level_range_db=50), spectrogram(200)
    np.testing.assert_allclose(
        model.activations(features), model.activations(features - 20), atol=1e-4
    )
