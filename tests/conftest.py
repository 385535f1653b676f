import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def real_data():
    """The folder of real music: gtzan/, spcup/, multitrack/ and fma_small/."""
    folder = os.environ.get("BEATSSL_DATA")
    if not folder:
        pytest.skip("needs real music: set BEATSSL_DATA")
    return Path(folder).resolve()
