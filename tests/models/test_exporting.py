import subprocess
import sys

import numpy as np
import pytest

from beatssl import ConfigError, RhythmModel, Tracker, load_model
from beatssl.cli import main
from beatssl.decoding import DecoderConfig
from beatssl.models.exporting import export_onnx
from tests.audio.encoders import write_as
from tests.drum_machine import RATE, play
from tests.support import EXAMPLES

onnxruntime = pytest.importorskip("onnxruntime", reason="needs the onnx extra")
SONG = play("rock", 120, [4] * 5)


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    path = tmp_path_factory.mktemp("onnx") / "beats.onnx"
    with pytest.raises(SystemExit, match="0"):
        main(["export", "bundled", "--out", str(path)])
    return path


@pytest.mark.slow
@pytest.mark.parametrize("length", [1, 700, 5 * RATE, 10 * RATE + 320])
def test_onnxruntime_gives_the_activations_of_torch(exported, length):
    samples = SONG.audio[0][RATE // 2 :][:length]
    (found,) = onnxruntime.InferenceSession(exported).run(None, {"samples": samples})
    model = load_model()
    np.testing.assert_allclose(found, model.activations(model.spec.features(samples)), atol=1e-4)


@pytest.mark.slow
def test_an_export_holds_the_settings_of_the_decoder(exported):
    about = onnxruntime.InferenceSession(exported).get_modelmeta().custom_metadata_map
    assert DecoderConfig.model_validate_json(about["decoder"]) == load_model().spec.decoder


@pytest.mark.slow
def test_an_export_names_no_local_path(exported):
    assert sys.prefix.encode() not in (data := exported.read_bytes()) and b'.py"' not in data


@pytest.mark.slow
@pytest.mark.parametrize("name", ["24.flac", "aac.m4a"])
def test_the_example_finds_the_beats_without_torch(exported, name, tmp_path):
    code = (
        "import runpy, sys; sys.modules.update(torch=None, beatssl=None);"
        f"runpy.run_path({str(EXAMPLES / 'onnx_beats.py')!r})"
    )
    command = [sys.executable, "-c", code, exported, write_as(name, tmp_path, *SONG.audio)]
    lines = subprocess.check_output(command, text=True, timeout=300).splitlines()
    np.testing.assert_allclose([float(line.split()[0]) for line in lines], SONG.beats, atol=0.03)
    assert ["*" in line for line in lines] == [True, False, False, False] * 5


@pytest.mark.slow
def test_the_example_names_a_file_that_is_not_audio(exported, tmp_path):
    (words := tmp_path / "words.m4a").write_text("no sound")
    command = [sys.executable, EXAMPLES / "onnx_beats.py", exported, words]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 1 and done.stderr.count("\n") == 1
    assert "words.m4a: cannot be read as audio" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "parts",
    [
        {"features": {"name": "mel"}, "encoder": {"name": "dilated", "layers": 2, "width": 8}},
        {
            "features": {"name": "vqt"},
            "encoder": {"name": "transformer", "layers": 1},
            "head": None,
        },
    ],
)
def test_other_features_and_encoders_are_exported(parts, tmp_path):
    model = RhythmModel(Tracker.load().spec.changed(parts)).eval()
    export_onnx(model, tmp_path / "a.onnx")
    session = onnxruntime.InferenceSession(tmp_path / "a.onnx")
    (found,) = session.run(None, {"samples": SONG.audio[0]})
    wanted = model.activations(model.spec.features(SONG.audio[0])) if model.head else None
    np.testing.assert_allclose(
        found, model.embed(SONG.audio) if wanted is None else wanted, atol=0.01
    )


def test_a_tempo_model_is_refused(tmp_path):
    model = RhythmModel(load_model().spec.changed({"head": {"task": "tempo"}}))
    with pytest.raises(ConfigError, match="mine: is a tempo model"):
        export_onnx(model, tmp_path / "a.onnx", "mine")
    assert not list(tmp_path.iterdir())
