import subprocess
import sys
from pathlib import Path

import pytest

import beatssl


def test_every_public_name_is_there_and_documented():
    page = (Path(__file__).parents[1] / "docs/python.md").read_text()
    assert all(getattr(beatssl, name) for name in beatssl.__all__)
    assert [name for name in beatssl.__all__ if f"`{name}" not in page] == []
    with pytest.raises(AttributeError, match="nothing"):
        beatssl.nothing  # noqa: B018


def test_importing_the_package_is_light_and_reaches_its_modules():
    code = (
        "import sys, beatssl;"
        "assert not {'numpy', 'pydantic', 'torch', 'ray'} & set(sys.modules);"
        "assert beatssl.job.load_job is beatssl.load_job;"
        "assert beatssl.workflow.run_job is beatssl.run_job;"
        "beatssl.open_store, beatssl.Method, beatssl.EncoderSettings, beatssl.View;"
        "assert not {'torch', 'ray'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
