import pytest

from beatssl.errors import ConfigError
from beatssl.job import RunFolder, load_job, make_job, recipe_names

PLACES = {"audio": "music", "out": "run"}


@pytest.mark.parametrize("name", recipe_names())
def test_each_recipe_names_its_method(name):
    assert name.startswith(make_job({"recipe": name, "labelled": "set", "out": "run"}).method.name)


def test_overrides_beat_the_file_and_the_file_beats_the_recipe():
    job = make_job(PLACES | {"pretrain": {"steps": 7, "batch_size": 3}}, ["pretrain.steps=9"])
    assert (job.pretrain.steps, job.pretrain.batch_size) == (9, 3)
    assert job.pretrain.learning_rate == make_job(PLACES).pretrain.learning_rate


def test_another_kind_of_encoder_drops_the_recipes_keys():
    assert make_job(PLACES, ["encoder.name=transformer"]).encoder.width == 512


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("pretrain.step=5", "pretrain: unknown key 'step'; did you mean 'steps'?"),
        ("method.sampling.anchorshare=1", "did you mean 'anchor_share'?"),
        ("encoder.widht=8", "encoder: unknown key 'widht'; did you mean 'width'?"),
        ("labeled=x", "did you mean 'labelled'?"),
        ("recipe=plp-smal", "did you mean 'plp-small'?"),
        ("method.name=plb", "did you mean 'plp'?"),
        ("pretrain.steps=0", "pretrain.steps: Input should be greater than 0, not 0"),
        ("pretrain.learning_rate=.nan", "pretrain.learning_rate: Input should be a finite"),
        ("method.crop_seconds=30", "crop_seconds is longer than segment_seconds"),
        ("stages=[finetune]", "the finetune stage needs `labelled`"),
        ("steps", "'steps' is not KEY=VALUE"),
    ],
)
def test_a_bad_setting_is_one_line_that_names_it(setting, message):
    with pytest.raises(ConfigError) as caught:
        make_job(PLACES, [setting])
    assert message in str(caught.value) and "\n" not in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_job_file_saved_on_windows(tmp_path, encoding):
    text = "audio: musique/été\r\nout: run\r\npretrain:\r\n  learning_rate: 1e-4\r\n"
    (tmp_path / "job.yaml").write_bytes(text.encode(encoding))
    job = load_job(str(tmp_path / "job.yaml"))
    assert job.audio[0].path.endswith("/musique/été") and job.pretrain.learning_rate == 1e-4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("out: a\naudio: b\nout: c\n", "job.yaml, line 3: the key 'out' is given twice"),
        ("pretrain:\n\tsteps: 1\n", "job.yaml, line 2: .*indent with spaces"),
        ("", "job.yaml: a job file is a mapping"),
    ],
)
def test_a_malformed_job_file_is_named_with_its_line(tmp_path, text, message):
    (tmp_path / "job.yaml").write_text(text)
    with pytest.raises(ConfigError, match=message):
        load_job(str(tmp_path / "job.yaml"))


def test_a_run_resumes_on_another_cluster_but_not_with_other_settings(tmp_path):
    values = {"audio": "music", "out": str(tmp_path)}
    job = make_job(values)
    RunFolder.start(job)
    assert load_job(str(tmp_path / "config.yaml")) == job
    RunFolder.start(make_job(values, ["cluster.train_workers=3"]))
    with pytest.raises(ConfigError, match="seed was 0, now 1"):
        RunFolder.start(make_job(values, ["seed=1"]))


def test_a_search_with_another_key_is_another_run(tmp_path):
    def search(key):
        sweep = {"protocol": "search", "space": {key: [10, 20]}}
        return make_job({"labelled": "set", "out": str(tmp_path), "sweep": sweep})

    RunFolder.start(search("finetune.steps"))
    with pytest.raises(ConfigError, match="sweep.space had other keys"):
        RunFolder.start(search("finetune.warmup_steps"))


def test_no_finetuning_follows_a_search_whose_trials_pretrain():
    sweep = {"protocol": "search", "space": {"encoder.layers": [2, 3]}}
    values = PLACES | {"store": "s", "labelled": "l", "sweep": sweep}
    with pytest.raises(ConfigError, match="leaves its best model"):
        make_job(values, ["stages=[prepare, sweep, finetune]"])
