"""Methods and encoders by import path, and recipes by file, with no cluster."""

import json
import re
import shutil
import sys
import warnings

import pytest
import yaml

import beatssl
from beatssl import ConfigError, make_job
from beatssl.cli import main
from beatssl.job import RunFolder, views_of
from beatssl.models.saved import save_model
from beatssl.sweeps.search import variants
from tests.pretexts import PLACES, batches, new_loop
from tests.support import EXAMPLES, clicks

ENCODER, METHOD = "gated_encoder:GatedEncoder", "masked_frames:MaskedFrames"
SHORT = ["finetune={steps: 2, crop_seconds: 3, shots: 1}", "encoder={layers: 2, width: 8}"]
ODD = """
import beatssl
from beatssl.methods.plp import Plp

class Unfinished(beatssl.Method):
    def view(self, features, separator): ...

class Bare(beatssl.EncoderSettings): ...

class Plain(beatssl.EncoderSettings):
    def build(self, features):
        return [features]

class MyPlp(Plp):
    extra: int = 1
"""


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    """A working directory that holds the examples, none of them imported or on the path."""
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    (tmp_path / "odd.py").write_text(ODD)
    (tmp_path / "broken.py").write_text("raise RuntimeError('two\\nlines')")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [entry for entry in sys.path if entry])
    yield
    forget()


def forget():
    for name in ("gated_encoder", "masked_frames", "odd"):
        sys.modules.pop(name, None)


def command(capsys, *arguments):
    with pytest.raises(SystemExit) as end:
        main(list(map(str, arguments)))
    return end.value.code, *capsys.readouterr()


def untrained(*settings):
    """Saves the model of `masked.yaml` as `model`, and forgets the code that made it."""
    job = make_job({"recipe": "masked.yaml", **PLACES}, settings)
    model = beatssl.RhythmModel(job.model_spec())
    model.recipe, model.recipe_settings = job.recipe, job.recipe_settings
    save_model(model, "model")
    forget()


def test_the_example_method_trains_the_example_encoder():
    job = make_job({"recipe": "masked.yaml", **PLACES}, ["pretrain={steps: 40, batch_size: 2}"])
    assert (job.method.name, job.encoder.name) == (METHOD, ENCODER)
    first, *_, last = new_loop(job).run(batches(job), 10)
    assert last["loss"] < 0.9 * first["loss"]


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("method.name=nowhere.mod:Cls", "No module named 'nowhere'"),
        ("method.name=masked_frames:MaskedFrame", "did you mean 'MaskedFrames'?"),
        ("method.name=masked_frames.MaskedFrames", "is not an import path"),
        ("method.name=broken:Cls", "RuntimeError: two lines"),
        (f"method.name={ENCODER}", "not a subclass of beatssl.Method"),
        ("method.name=odd:Unfinished", "does not define example, objective"),
        ("encoder.name=gated_encoder:GatedNetwork", "not a subclass of beatssl.EncoderSettings"),
        ("encoder.name=json:loads", "not a subclass of beatssl.EncoderSettings"),
        ("encoder.name=odd:Bare", "does not define build"),
        ("encoder.name=odd:Plain", "must return a beatssl.Network, not list"),
        (f"encoder={{name: '{ENCODER}', widht: 8}}", "did you mean 'width'?"),
        ("recipe=gone.yaml", "gone.yaml: no such recipe file"),
    ],
)
def test_a_wrong_name_is_one_line_before_anything_starts(setting, cause, tmp_path, capsys):
    (tmp_path / "music").mkdir()
    (tmp_path / "music" / "a.wav").touch()
    code, _, said = command(capsys, "pretrain", "music", "--out", "run", setting)
    assert code == 2 and cause in said and said.count("\n") == 1
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("- a list", "a recipe file is a mapping"),
        ("trust_code: true", "a recipe has no key 'trust_code'"),
        ("features: {name: mel, bands: many}", "features.bands"),
        ("features: {name: mel}", "encoder: Field required"),
    ],
)
def test_a_fault_in_a_recipe_names_its_file(text, cause, tmp_path):
    (tmp_path / "mine.yaml").write_text(text)
    with pytest.raises(ConfigError, match=f"mine.yaml: {cause}"):
        make_job({"recipe": "mine.yaml", **PLACES})


def test_a_subclass_of_a_built_in_method_is_known_by_its_path():
    with warnings.catch_warnings(action="error"):
        job = make_job(PLACES, ["method={name: 'odd:MyPlp', extra: 2}"]).changed({"seed": 1})
        assert job.as_dict()["method"].items() >= {"name": "odd:MyPlp", "extra": 2}.items()
    assert type(job.method)().name == "odd:MyPlp"


def test_searches_and_also_prepare_take_outside_code():
    space = {"encoder.name": ["dilated", ENCODER], "method.name": ["plp", METHOD]}
    job = make_job({**PLACES, "labelled": "set", "sweep": {"protocol": "search", "space": space}})
    assert [variant.view.name for variant in variants(job)] == ["pulse", "plain"]
    assert job.outside_code == {ENCODER, METHOD}
    job = make_job({**PLACES, "store": "store"})
    assert [view.segment_seconds for view in views_of("masked.yaml", job)] == [6.0]


def test_a_model_imports_its_encoder_only_when_trusted(labelled, capsys, monkeypatch):
    monkeypatch.setattr("beatssl.cli.workers.collect_garbage_rarely", lambda: None)
    untrained()
    song = labelled / "song_0000.flac"
    refusal = f"model.json: names outside code ({ENCODER}); if you trust it, give --trust-code"
    for load in (beatssl.load_model, beatssl.Tracker.load):
        for trust in (False, ["another:Class"]):
            with pytest.raises(ConfigError, match=re.escape(refusal)):
                load("model", trust_code=trust)
    commands = [
        ("track", song, "--model", "model"),
        ("track", song, "--model", "model", "--out", "beats"),
        ("evaluate", labelled, "--model", "model"),
        ("finetune", labelled, "--from", "model", "--out", "run", SHORT[0]),
    ]
    for arguments in commands:
        code, _, said = command(capsys, *arguments)
        assert code == 2 and refusal in said and said.count("\n") == 1
    assert not {"gated_encoder", "masked_frames"} & sys.modules.keys()
    assert beatssl.load_model("model", trust_code=True).embed(clicks(2), 16000).shape[1] == 48
    assert [command(capsys, *arguments, "--trust-code")[0] for arguments in commands] == [0] * 4


def test_a_models_recipe_imports_its_method_only_when_trusted():
    untrained("encoder.name=dilated")
    keys = {"from": "model", "labelled": "set", "out": "run"}
    assert beatssl.load_model("model").recipe == "masked.yaml"
    with pytest.raises(ConfigError, match=re.escape(f"names outside code ({METHOD})")):
        make_job(keys)
    assert make_job(keys, ["method.name=semi"]).finetune.steps == 200
    assert not {"gated_encoder", "masked_frames"} & sys.modules.keys()
    assert make_job(keys, ["trust_code=true"]).method.name == METHOD


def test_no_recipe_file_is_opened_because_a_model_names_it(tmp_path):
    untrained("encoder.name=dilated")
    description = json.loads((tmp_path / "model/model.json").read_text())
    del description["recipe_settings"]
    (tmp_path / "model/model.json").write_text(json.dumps(description))
    with pytest.raises(ConfigError, match="unknown recipe 'masked.yaml'"):
        make_job({"from": "model", "labelled": "set", "out": "run"})
    assert "masked_frames" not in sys.modules


def test_a_run_and_its_model_outlive_their_recipe_file(labelled, tmp_path):
    recipe = yaml.safe_load((EXAMPLES / "masked.yaml").read_text())
    recipe |= {"encoder": {"name": "dilated"}, "method": {"name": "plp"}}
    (tmp_path / "mine.yaml").write_text(yaml.safe_dump(recipe | {"decoder": {"min_bpm": 71}}))
    keys = {"recipe": f"{tmp_path}/mine.yaml", "labelled": str(labelled), "out": "run"}
    job = make_job(keys | {"stages": "finetune"}, SHORT)
    metrics = beatssl.run_job(job)
    (tmp_path / "mine.yaml").unlink()
    assert make_job(keys | {"stages": "finetune"}, SHORT) == job
    assert beatssl.run_job(beatssl.load_job(tmp_path / "run/config.yaml")) == metrics
    moved = shutil.move(tmp_path / "run/model", tmp_path / "elsewhere")
    assert str(tmp_path) not in (moved / "model.json").read_text()
    later = make_job({"from": str(moved), "labelled": str(labelled), "out": "later"})
    assert (later.recipe, later.finetune.steps, later.decoder.min_bpm) == ("mine.yaml", 200, 71)


def test_an_edited_recipe_does_not_resume_a_run(tmp_path):
    keys, recipe = {"recipe": "masked.yaml", **PLACES}, tmp_path / "masked.yaml"
    RunFolder.start(make_job(keys))
    recipe.write_text(recipe.read_text().replace("hidden_share: 0.3", "hidden_share: 0.5"))
    with pytest.raises(ConfigError, match="method.hidden_share was 0.3, now 0.5"):
        RunFolder.start(make_job(keys))
