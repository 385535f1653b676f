import pytest
import yaml

from beatssl.common import storage
from beatssl.errors import ConfigError
from beatssl.job import RunFolder, load_job, make_job
from beatssl.job.loading import as_begun


def begin_in_an_earlier_release(keys, *settings):
    """`settings` stand for the defaults of that release."""
    run = RunFolder.start(make_job(keys, settings))
    config = run.config()
    config["versions"] = {"run_format": 1, "beatssl": "0.1.0"}
    with open(run.path("config.yaml"), "w") as file:
        yaml.safe_dump(config, file)
    return run.path("config.yaml")


def test_a_run_keeps_its_settings_when_its_recipe_changes(tmp_path):
    keys = {"recipe": "rhythm-small", "audio": "music", "out": str(tmp_path)}
    begin_in_an_earlier_release(keys, "pretrain.steps=77", "method.labelling.at=[0.3]")
    for _ in range(2):  # starting writes config.yaml anew
        RunFolder.start(job := make_job(keys))
        assert (job.pretrain.steps, job.method.labelling.at) == (77, (0.3,))
    with pytest.raises(ConfigError, match="pretrain.steps was 77"):
        RunFolder.start(make_job(keys, ["pretrain.steps=78"]))


def test_a_run_of_this_release_is_refused_without_its_settings(tmp_path):
    keys = {"audio": "music", "out": str(tmp_path)}
    RunFolder.start(make_job(keys, ["pretrain.steps=77"]))
    with pytest.raises(ConfigError, match="pretrain.steps was 77"):
        RunFolder.start(make_job(keys))


def test_a_run_keeps_the_model_that_was_bundled_then(tmp_path):
    keys = {"labelled": "labelled", "from": "bundled", "out": str(tmp_path)}
    path = begin_in_an_earlier_release(keys, "from=bundled-2")
    config = yaml.safe_load((tmp_path / "config.yaml").read_text())
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config | {"from": "bundled"}))
    assert make_job(keys).start == load_job(path).start == "bundled-2"
    RunFolder.start(make_job(keys))


def test_a_run_keeps_the_model_that_was_base_then(tmp_path):
    keys = {"recipe": "rhythm-quick", "audio": "music", "out": str(tmp_path)}
    path = begin_in_an_earlier_release(keys, "from=base-1")
    config = yaml.safe_load((tmp_path / "config.yaml").read_text())
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config | {"from": "base"}))
    assert make_job(keys).start == load_job(path).start == "base-1"
    RunFolder.start(make_job(keys))


def test_keys_that_a_recipe_has_gained_do_not_reach_an_earlier_run(tmp_path):
    keys = {"recipe": "rhythm-large", "audio": "music", "out": str(tmp_path)}
    path = begin_in_an_earlier_release(keys)
    config = yaml.safe_load((tmp_path / "config.yaml").read_text())
    del config["encoder"]["attention_layers"], config["encoder"]["band_channels"]
    del config["method"]["generated"]["preset"]
    del config["method"]["labelling"]["transition_lambda"]
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    for job in (make_job(keys), load_job(path)):
        assert (job.encoder.attention_layers, job.encoder.band_channels) == (0, 0)
        assert job.method.generated.preset == "varied"
        assert job.method.labelling.transition_lambda is None


def test_outside_code_that_only_an_earlier_run_names_is_not_imported(tmp_path):
    keys = {"audio": "music", "out": str(tmp_path)}
    begin_in_an_earlier_release(keys)
    config = yaml.safe_load((tmp_path / "config.yaml").read_text())
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config | {"method": {"name": "a.b:C"}}))
    with pytest.raises(ConfigError, match="names outside code"):
        make_job(keys)


def test_a_run_on_object_storage_is_read_when_the_job_runs_and_not_before(tmp_path, monkeypatch):
    keys = {"audio": "music", "out": str(tmp_path)}
    begin_in_an_earlier_release(keys, "pretrain.steps=77")
    with monkeypatch.context() as patch:
        patch.setattr(storage, "is_remote", lambda place: place == str(tmp_path))
        patch.setattr(RunFolder, "config", lambda run: pytest.fail("it read the run"))
        job = make_job(keys)
    assert job.pretrain.steps != 77 == as_begun(job).pretrain.steps
