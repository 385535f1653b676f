import pytest

from beatssl.errors import ConfigError
from beatssl.job import make_job

KEYS = {"audio": "music", "out": "run"}


def test_the_rhythm_recipes_learn_from_the_same_songs_in_the_same_way():
    small, *others = (
        make_job(KEYS | {"recipe": f"rhythm-{n}"}) for n in ("small", "quick", "large")
    )
    assert small.method.generated.preset == "subtle"
    assert small.method.augment.soften and small.method.augment.reverb
    for job in others:
        assert (
            job.method.generated.preset == "subtle" and job.method.augment == small.method.augment
        )
    assert others[-1].method.labelling.segments is None


def test_a_recipe_file_may_extend_one_of_the_packages(tmp_path):
    (path := tmp_path / "mine.yaml").write_text("extends: rhythm-small\nencoder: {width: 32}")
    job = make_job(KEYS | {"recipe": str(path)})
    assert (job.encoder.width, job.encoder.slow_layers, job.method.name) == (32, 10, "rhythm")
    assert "extends" not in job.recipe_settings  # so the run outlives changes to that recipe
    path.write_text("extends: rhythm-smal")
    with pytest.raises(ConfigError, match="mine.yaml: .*did you mean 'rhythm-small'"):
        make_job(KEYS | {"recipe": str(path)})
