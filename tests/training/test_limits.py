"""Every number among the training settings has a limit."""

import pytest

from beatssl.common.settings import Settings
from beatssl.errors import ConfigError
from beatssl.job import make_job
from beatssl.training.config import FinetuneConfig, PretrainConfig

KEYS = {"labelled": "labelled", "out": "nowhere"}


def numbers(section, prefix):
    for name, value in section:
        if isinstance(value, Settings) and name != "head":
            yield from numbers(value, f"{prefix}.{name}")
        elif value is None or type(value) in (int, float):
            yield f"{prefix}.{name}"


def test_a_huge_number_is_refused_by_its_key():
    keys = [*numbers(PretrainConfig(), "pretrain"), *numbers(FinetuneConfig(), "finetune")]
    assert len(keys) > 50
    for key in keys:
        with pytest.raises(ConfigError, match=key.removesuffix(".min_rate")):
            make_job(KEYS, [f"{key}={10**35}"])


@pytest.mark.parametrize(
    "setting",
    [
        "finetune.batch_size=1e9",
        "finetune.crop_seconds=1e9",
        "pretrain.steps=1e12",
        "finetune={batch_size: 10000, crop_seconds: 100}",
    ],
)
def test_the_refusal_is_one_line_with_the_limit(setting):
    with pytest.raises(ConfigError, match=r"^[^\n]*(or equal to|the limit is) \d[^\n]*$"):
        make_job(KEYS, [setting])
