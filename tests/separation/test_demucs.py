import contextlib
import functools
import os
from pathlib import Path

import numpy as np
import pytest
import safetensors.torch
import torch
import torchaudio

from beatssl.errors import ConfigError
from beatssl.separation import engine_of
from beatssl.separation.demucs import Demucs

OUTPUTS = ["drums", "bass", "other", "vocals"]
small = functools.partial(torchaudio.models.HDemucs, channels=4, nfft=1024, depth=5)


def noise(length):
    return np.random.default_rng(0).normal(0.02, 0.1, (2, length)).astype(np.float32)


def as_in_the_reference(network, mixture, output=0):
    waveform = torch.from_numpy(mixture)
    mono = waveform.mean(0)
    with torch.no_grad():
        sources = network(((waveform - mono.mean()) / mono.std())[None])[0]
    return (sources * mono.std() + mono.mean())[output].numpy()


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path):
    def refuse(*arguments, **options):
        raise OSError("no network")

    monkeypatch.setenv("TORCH_HOME", str(tmp_path))
    monkeypatch.setattr(torchaudio.utils.download, "download_url_to_file", refuse)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)


@pytest.fixture(scope="module")
def network():
    torch.manual_seed(0)
    return small(OUTPUTS).eval()


@pytest.fixture(scope="module")
def weights(network, tmp_path_factory):
    path = tmp_path_factory.mktemp("demucs") / "small.pt"
    torch.save(network.state_dict(), path)
    return str(path)


@pytest.mark.parametrize("save", [torch.save, safetensors.torch.save_file])
def test_file_gives_the_networks_drums(network, save, tmp_path):
    save(network.state_dict(), tmp_path / "weights")
    drums = Demucs(weights=str(tmp_path / "weights")).load().drums(noise(8000))
    assert drums.dtype == np.float32
    np.testing.assert_allclose(drums, as_in_the_reference(network, noise(8000)), atol=1e-4)


@pytest.mark.parametrize("nfft", [2048, 4096])
def test_architecture_is_read_from_the_file(nfft, tmp_path):
    network = small(["rest", "drums"], nfft=nfft, depth=6).eval()
    torch.save(network.state_dict(), tmp_path / "two.pt")
    engine = Demucs(weights=str(tmp_path / "two.pt"), outputs=("rest", "drums")).load()
    expected = as_in_the_reference(network, noise(8000), output=1)
    np.testing.assert_allclose(engine.drums(noise(8000)), expected, atol=1e-4)


def test_published_weights_come_from_torchs_cache(network, tmp_path, monkeypatch):
    bundle = torchaudio.pipelines.HDEMUCS_HIGH_MUSDB_PLUS
    assert bundle._model_factory_func.keywords["sources"] == list(Demucs().outputs)
    assert bundle.sample_rate == Demucs().sample_rate
    monkeypatch.setattr(bundle, "_model_factory_func", lambda: small(OUTPUTS))
    with pytest.raises(ConfigError, match=r"cannot fetch or load .*\(no network\)"):
        Demucs().load()
    torch.save(network.state_dict(), tmp_path / "hub/torchaudio/models/hdemucs_high_trained.pt")
    expected = as_in_the_reference(network, noise(8000))
    np.testing.assert_allclose(Demucs().load().drums(noise(8000)), expected, atol=1e-4)


def test_stems_of_several_chunks_add_up_to_the_mixture(weights):
    mixture = noise(4000 * 21)
    blocks = list(Demucs(weights=weights, sample_rate=4000).load().stream((mixture, 4000), 4000))
    assert len(blocks) == 3
    np.testing.assert_allclose(np.concatenate(blocks, axis=1).sum(0), mixture.mean(0), atol=1e-5)


def test_the_shared_engine_is_a_child_with_the_same_drums(weights):
    separator = Demucs(weights=weights)
    with contextlib.closing(engine_of(separator)) as engine:
        assert engine.pid != os.getpid()
        expected = separator.load().drums(noise(8000))
        np.testing.assert_allclose(engine.drums(noise(8000)), expected, atol=1e-5)


@pytest.mark.slow
def test_a_child_says_why_it_cannot_load(tmp_path):
    (tmp_path / "text").write_text("not weights")
    with pytest.raises(ConfigError, match=rf"^{tmp_path}/text: not a safetensors"):
        engine_of(Demucs(weights=str(tmp_path / "text")))


def test_degenerate_chunks(weights):
    engine = Demucs(weights=weights).load()
    assert not engine.drums(np.zeros((2, 5000), np.float32)).any()
    for mixture in (noise(1), noise(7), noise(5000)[0] * np.float32([[1], [-1]])):
        drums = engine.drums(mixture)
        assert drums.shape == mixture.shape
        assert np.abs(drums).max() < 10


def test_unusable_files(network, weights, tmp_path):
    state = network.state_dict()
    (tmp_path / "empty").touch()
    (tmp_path / "cut").write_bytes(Path(weights).read_bytes()[:5000])
    torch.save(network, tmp_path / "pickled")
    torch.save({"weight": torch.zeros(3)}, tmp_path / "foreign")
    torch.save(dict(list(state.items())[:-3]) | {"extra": torch.zeros(1)}, tmp_path / "altered")
    torch.save(small(["drums", "rest"]).state_dict(), tmp_path / "two")
    torch.save({key: value * np.nan for key, value in state.items()}, tmp_path / "nan")
    causes = {
        "absent": "no such file",
        "empty": "is empty",
        "cut": "plain tensors",
        "pickled": "plain tensors",
        "foreign": "not the state dictionary",
        "altered": "",
        "two": "does not fit an HDemucs of 4 outputs",
        "nan": "NaN",
    }
    for name, cause in causes.items():
        with pytest.raises(ConfigError, match=rf"/{name}: .*{cause}.*\Z"):
            Demucs(weights=str(tmp_path / name)).load()


def test_contradictory_settings():
    with pytest.raises(ConfigError, match="must name 'drums' once"):
        Demucs().changed({"weights": "a.pt", "outputs": ["bass"]})
    with pytest.raises(ConfigError, match="fixed for HDEMUCS_HIGH_MUSDB_PLUS"):
        Demucs().changed({"sample_rate": 16000})
