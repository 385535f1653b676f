"""A Hugging Face encoder as the front end."""

import importlib.util
import json
import os
import shutil
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest

from beatssl import Tracker, load_model
from beatssl.distributed.encoding import plan_encoding
from beatssl.distributed.resources import Capacity
from beatssl.errors import ConfigError
from beatssl.features.huggingface import HuggingFace
from beatssl.features.huggingface.network import _Encoder
from beatssl.job import ClusterConfig, load_job, make_job
from beatssl.models.cues import Cues, find_rhythm
from beatssl.models.front_end import FrontEnd
from beatssl.models.model import RhythmModel
from beatssl.models.saved import save_model
from beatssl.workflow import run_job
from tests.features.encoders import write_configuration, write_wav2vec2, write_whisper
from tests.support import beatssl, clicks, free_port


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    return write_wav2vec2(tmp_path_factory.mktemp("wav2vec2"))


def job_of(model, *settings, **places):
    values = {"recipe": "semi-probe", "labelled": "set", "out": "run", **places}
    return make_job(values | {"features": {"name": "huggingface", "model": str(model)}}, settings)


def test_the_models_configuration_gives_the_shape(tmp_path):
    features = job_of(write_configuration(tmp_path), "features.layers=[0, 2]").features
    assert (features.sample_rate, features.fps, features.bands) == (24000, 50, 32)
    assert job_of(tmp_path).features.layers == (2,)


def test_hidden_states_are_not_taken_for_hiss_or_speech(tmp_path):
    spec = job_of(write_configuration(tmp_path), "decoder={name: flexible}").model_spec()
    activations, unchanging = np.full((500, 1), 0.01), np.zeros((500, 16))
    activations[12::25] = 0.95
    assert len(spec.decode(activations, unchanging).beats) == 20
    assert len(find_rhythm(spec, activations, Cues.of(spec, unchanging, None)).beats) == 20


@pytest.mark.slow
@pytest.mark.parametrize("seconds", [3, 100])
def test_a_sound_changes_the_frames_at_its_own_time(tiny, seconds):
    front_end = FrontEnd(features=HuggingFace(model=str(tiny), layers=[0]))
    samples, times = np.zeros(seconds * 24000, np.float32), np.arange(0.5, seconds, 1.0)
    for time in times:
        samples[round(time * 24000) - 120 :][:240] = np.sin(np.arange(240))
    found = front_end.streamed_spectrogram(np.array_split(samples, 7))
    assert found.shape == (1 + 50 * seconds, 16)
    for frame in np.rint(times * 50).astype(int):
        change = np.abs(found[frame - 5 : frame + 6] - found[frame - 10]).sum(axis=1)
        assert abs(change @ np.arange(-5, 6) / change.sum()) < 0.5


@pytest.mark.slow
def test_a_layer_is_the_same_when_the_blocks_above_it_are_dropped(tiny):
    alone, beside = (HuggingFace(model=str(tiny), layers=own)(clicks(2)) for own in ([0], [0, 2]))
    np.testing.assert_array_equal(alone, beside[:, :16])


@pytest.mark.slow
def test_whisper_and_very_short_audio(tiny, tmp_path):
    whisper = HuggingFace(model=str(write_whisper(tmp_path)), layers=[0, 1])
    assert whisper(clicks(2)).shape == (101, 16)
    assert np.isfinite(HuggingFace(model=str(tiny))(np.zeros(1, np.float32))).all()


@pytest.mark.slow
def test_a_checkpoint_of_another_network_is_refused(tiny, tmp_path):
    write_configuration(shutil.copytree(tiny, tmp_path / "deeper"), num_hidden_layers=3)
    with pytest.raises(ConfigError, match="lacks the weights encoder.layers.2"):
        HuggingFace(model=str(tmp_path / "deeper"))(clicks(1))


@pytest.mark.slow
def test_a_model_on_the_hub_is_pinned_to_its_commit():
    try:
        features = HuggingFace(model="openai/whisper-tiny", layers=[2, 4])
    except ValueError as error:
        if "cannot be reached" not in str(error):
            raise
        pytest.skip("needs the Hugging Face hub")
    assert len(features.revision) == 40 and features(clicks(2)).shape == (101, 768)


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("features.model=/no/such/model", "/no/such/model: no such folder"),
        ("features.model='not a name'", "no such folder, or model on the Hugging Face hub"),
        ("features.layers=[1, 1]", "a layer twice"),
        ("recipe=plp-small", "the method plp needs a spectrogram.*semi-probe"),
        ("finetune.augment.shift_bands=2", "finetune.augment.shift_bands needs a spectrogram"),
    ],
)
def test_wrong_settings_are_refused(setting, cause, tmp_path):
    with pytest.raises(ConfigError, match=cause):
        job_of(write_configuration(tmp_path), setting)


@pytest.mark.parametrize(
    ("setting", "cause"), [("features.layers=[3]", "the layers 0 to 2"), ("seed=0", "no weights")]
)
def test_what_cannot_run_is_refused_before_a_run_begins(setting, cause, labelled, tmp_path):
    places = {"labelled": str(labelled), "out": str(tmp_path / "run")}
    with pytest.raises(ConfigError, match=cause):
        run_job(job_of(write_configuration(tmp_path), setting, **places))
    assert not (tmp_path / "run").exists()


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda n: n != "transformers" and find(n))
    with pytest.raises(ConfigError, match=r"pip install -e '.\[transformers\]'"):
        job_of(write_configuration(tmp_path))


class _EmptyHub(BaseHTTPRequestHandler):
    def do_HEAD(self):
        self.send_response(404)
        self.send_header("X-Error-Code", "RepoNotFound")
        self.end_headers()

    def log_message(self, *arguments):
        pass


@pytest.mark.slow
@pytest.mark.parametrize("cause", ["hub cannot be reached", "no such folder, or model"])
def test_no_network_or_an_unknown_model_is_one_line(cause, tmp_path):
    features = "features={name: huggingface, model: someone/encoder}"
    options = ["--recipe", "semi-probe", "--out", tmp_path / "run", features]
    with HTTPServer(("127.0.0.1", 0), _EmptyHub) as hub:
        threading.Thread(target=hub.serve_forever, daemon=True).start()
        port = free_port() if "reached" in cause else hub.server_port
        variables = {"HF_ENDPOINT": f"http://127.0.0.1:{port}", "HF_HOME": str(tmp_path)}
        done = beatssl("finetune", tmp_path, *options, env=os.environ | variables)
        hub.shutdown()
    (line,) = done.stderr.splitlines()
    assert done.returncode == 2 and cause in line


@pytest.mark.slow
def test_remote_code_runs_only_when_it_is_trusted(tiny, tmp_path):
    folder, ran = shutil.copytree(tiny, tmp_path / "custom"), tmp_path / "ran"
    write_configuration(folder, auto_map={"AutoModel": "own.Own"})
    (folder / "own.py").write_text(
        f"from transformers import Wav2Vec2Model\nopen({str(ran)!r}, 'w').close()\n"
        "class Own(Wav2Vec2Model): pass\n"
    )
    with pytest.raises(ConfigError, match="runs code of its own.*--trust-code"):
        job_of(folder)
    model = tmp_path / "model"
    save_model(RhythmModel(job_of(folder, "trust_code=true").model_spec()), str(model))
    with pytest.raises(ConfigError, match="names outside code.*--trust-code"):
        load_model(model)
    saved = (model / "model.json").read_text()
    (model / "model.json").write_text(saved.replace('"remote_code": true', '"remote_code": false'))
    with pytest.raises(ConfigError, match="remote_code is False"):
        load_model(model).embed(clicks(1), 16000)
    assert not ran.exists()
    (model / "model.json").write_text(saved)
    assert load_model(model, trust_code=True).embed(clicks(1), 16000).shape == (51, 16)
    assert ran.exists()


@pytest.mark.slow
@pytest.mark.parametrize("stable", [False, True])
def test_layers_are_the_librarys_own_even_if_a_models_code_returns_none(tiny, tmp_path, stable):
    import torch
    import transformers

    folder = shutil.copytree(tiny, tmp_path / "mert")
    write_configuration(folder, auto_map={"AutoModel": "mert.Mert"}, do_stable_layer_norm=stable)
    (folder / "mert.py").write_text(
        "from transformers import Wav2Vec2Model\n"
        "from transformers.modeling_outputs import BaseModelOutput\n"
        "class Mert(Wav2Vec2Model):\n"
        "    def forward(self, samples, **options):\n"
        "        return BaseModelOutput(super().forward(samples).last_hidden_state)\n"
    )
    encoder = _Encoder(HuggingFace(model=str(folder), layers=[0, 1, 2]))
    found = encoder.at(clicks(1), encoder.first + encoder.stride * np.arange(40))
    heard = encoder.extractor(clicks(1), sampling_rate=24000, return_tensors="pt").input_values
    with torch.no_grad():
        plain = transformers.Wav2Vec2Model.from_pretrained(folder)(heard, output_hidden_states=True)
    layers = torch.nn.functional.layer_norm(torch.stack(plain.hidden_states, 2)[0, :40], [16])
    np.testing.assert_allclose(found, 10 * layers.flatten(1), atol=1e-3)


@pytest.mark.parametrize(
    ("gpus", "settings", "plan"),
    [
        (0, {}, (8, 0)),
        (4, {}, (4, 1)),
        (4, {"use_gpu": False}, (8, 0)),
        (2, {"prepare_actors": 5}, (5, 0.33)),
    ],
)
def test_each_gpu_gets_an_actor(gpus, settings, plan):
    capacity = Capacity(32, gpus, 32, (32,), embedded=False)
    assert plan_encoding(ClusterConfig(**settings), capacity) == plan


@pytest.mark.ray
@pytest.mark.slow
def test_a_few_shot_sweep_learns_from_an_encoder_and_its_model_tracks(
    labelled, tmp_path, tmp_path_factory
):
    # Random weights keep enough of a spectrogram to learn from, but not of a waveform.
    encoder = write_whisper(tmp_path_factory.mktemp("whisper"), d_model=16, init_std=0.3)
    features = f"features={{name: huggingface, model: '{encoder}', layers: [0, 1]}}"
    settings = ["sweep={shots: [3], draws: 1, scratch_learning_rates: [1e-2]}", features]
    settings += ["finetune={steps: 100, crop_seconds: 5}", "cluster.prepare_actors=1"]
    options = ["--protocol", "few-shot", "--recipe", "semi-probe", "--out", tmp_path]
    done = beatssl("sweep", labelled, *options, *settings, timeout=1200)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("Encoding labelled audio: 8/8") == 1

    sweep = json.loads((tmp_path / "metrics.json").read_text())["sweep"]
    assert [row["arm"] for row in sweep["table"] + sweep["references"]] == [
        "scratch",
        "spectral-flux",
    ]
    (trial,) = (tmp_path / "trials").glob("*.json")
    history = json.loads(trial.read_text())["runs"][0]["history"]
    assert history[-1]["loss"] < history[0]["loss"]
    assert load_job(tmp_path / "config.yaml").features.bands == 32
    assert len(Tracker.load(tmp_path, threshold=0)(labelled / "song_0000.flac").beats) > 5
