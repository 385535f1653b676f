import pytest


@pytest.fixture(scope="session")
def models(tmp_path_factory):
    """Where `loaded` keeps the models that it makes."""
    return tmp_path_factory.mktemp("models")
