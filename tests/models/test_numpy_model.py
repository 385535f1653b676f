"""Inference without torch, against torch's."""

import pickle
import shutil
import subprocess
import sys

import numpy as np
import pytest
import safetensors.numpy
import torch

from beatssl.errors import ConfigError, DataError
from beatssl.models.encoders.numpy_layers import gelu
from beatssl.models.listening import listen
from beatssl.models.model import RhythmModel
from beatssl.models.numpy_model import load_numpy_model
from beatssl.models.saved import save_model
from beatssl.models.spec import ModelSpec
from beatssl.tracking.tracker import Tracker
from tests.support import clicks


def saved(folder, head=None, bands=88, **encoder):
    """A model whose every weight is random, those that begin at 0 or 1 included."""
    torch.manual_seed(0)
    encoder = {"name": "harmonic", "layers": 3, "width": 8, "max_dilation": 4} | encoder
    features = {"name": "semitones", "bands": bands}
    parts = {"features": features, "encoder": encoder, "head": head or {}}
    model = RhythmModel(ModelSpec.model_validate(parts)).eval()
    for value in model.state_dict().values():
        if value.is_floating_point():
            value += 0.1 * torch.randn(value.shape)
    model.encoder.standardise.fit([spectrogram(50)[:, :bands]])
    save_model(model, str(folder))
    return model


def spectrogram(frames):
    return np.random.default_rng(frames).normal(-30, 15, (frames, 88)).astype(np.float32)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"layers": 5, "slow_layers": 4, "level_range_db": 50, "head": {"task": "joint"}},
        {"slow_layers": 3, "attention_layers": 2, "band_channels": 4, "width": 64},
    ],
)
def test_activations_are_those_of_torch_at_any_length(settings, tmp_path):
    model, ours = saved(tmp_path, **settings), load_numpy_model(str(tmp_path))
    for features in (*map(spectrogram, (1, 2, 7, 301, 2400)), np.full((9, 88), -100, np.float32)):
        found = ours.activations(features)
        assert found.dtype == np.float32
        np.testing.assert_allclose(found, model.activations(features), atol=1e-4)


@pytest.mark.parametrize("slow_layers", [0, 1])
def test_any_bands_and_fewer_slow_layers_than_attention_layers(slow_layers, tmp_path):
    model = saved(tmp_path, bands=85, band_channels=4, attention_layers=4, slow_layers=slow_layers)
    assert sum(name.endswith("qkv.weight") for name in model.state_dict()) == slow_layers
    features = spectrogram(60)[:, :85]
    found = load_numpy_model(str(tmp_path)).activations(features)
    np.testing.assert_allclose(found, model.activations(features), atol=1e-4)


def test_the_bundled_model_agrees_on_music(unlabelled):
    tracker = Tracker.load(device="cpu")
    features, _ = listen(tracker.spec, str(unlabelled / "song_0000.flac"))
    found = load_numpy_model("bundled").activations(features)
    np.testing.assert_allclose(found, tracker.model.activations(features), atol=1e-4)


def test_gelu_is_torchs():
    x = np.concatenate([np.linspace(-12, 12, 5001), [-1e4, 1e4]]).astype(np.float32)
    exact = torch.nn.functional.gelu(torch.tensor(x).double()).numpy()
    np.testing.assert_allclose(gelu(x), exact, atol=2e-6)


@pytest.mark.parametrize("head", [{"name": "mlp"}, {"name": "max"}, {"task": "tempo"}])
def test_other_models_go_through_torch(head, tmp_path):
    saved(tmp_path, head)
    found, expected = (
        Tracker.load(tmp_path, backend=b).activations(clicks(2), 16000) for b in ("auto", "torch")
    )
    np.testing.assert_array_equal(found, expected)
    with pytest.raises(ConfigError, match="numpy backend cannot run this kind of model"):
        Tracker.load(tmp_path, backend="numpy")


@pytest.mark.parametrize("harm", ["missing", "extra", "shape", "bytes"])
def test_wrong_weights_are_refused(harm, tmp_path):
    saved(tmp_path)
    path, name = tmp_path / "model.safetensors", "encoder.branches.0.merge.weight"
    weights = safetensors.numpy.load(path.read_bytes())
    value = weights.pop(name)
    changes = {"extra": {name: value, "other": value}, "shape": {name: value[:2]}}
    data = safetensors.numpy.save(weights | changes.get(harm, {}))
    path.write_bytes(data[:99] if harm == "bytes" else data)
    with pytest.raises(DataError, match="damaged, or not the weights"):
        Tracker.load(tmp_path, device="cpu")


def test_a_model_that_was_asked_for_is_the_one_that_runs(tmp_path):
    saved(tmp_path)
    tracker = Tracker.load(tmp_path, device="cpu")
    assert tracker.activations(clicks(2), 16000).min() < 0.5
    tracker.model.head.output.bias.data += 100
    assert tracker.activations(clicks(2), 16000).min() > 0.99


def test_a_numpy_tracker_can_be_pickled_and_outlives_its_folder(tmp_path):
    model = saved(tmp_path / "model")
    tracker = Tracker.load(tmp_path / "model", backend="numpy")
    shutil.rmtree(tmp_path / "model")
    copy = pickle.loads(pickle.dumps(tracker))
    assert (copy.backend, copy.name) == ("numpy", str(tmp_path / "model"))
    assert torch.equal(copy.model.head.output.weight, model.head.output.weight)
    assert copy.backend == "torch"


def test_both_backends_know_the_training_audio():
    ours, torchs = (Tracker.load(backend=name) for name in ("numpy", "torch"))
    assert (ours.backend, torchs.backend) == ("numpy", "torch")
    assert ours.heard == torchs.heard and ours.fingerprints == torchs.fingerprints != {}


def test_the_track_command_does_not_import_torch(unlabelled, tmp_path):
    songs = [str(unlabelled / f"song_000{n}.flac") for n in (0, 1)]
    arguments = ["track", *songs, "--out", str(tmp_path), "--device", "cpu"]
    code = f"""
import atexit, sys
from beatssl.cli import main
atexit.register(lambda: print("torch" in sys.modules))
main({arguments})
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "False\n"), done.stderr
    written = np.loadtxt(tmp_path / "song_0000.beats")[:, 0]
    np.testing.assert_allclose(written, Tracker.load(backend="torch")(songs[0]).beats, atol=1e-3)
