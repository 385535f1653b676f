import pytest


@pytest.fixture
def tree(tmp_path):
    """Writes empty files for the names and text for the dictionaries; returns their folder."""

    def write(*entries):
        for entry in entries:
            for name, text in (entry if isinstance(entry, dict) else {entry: ""}).items():
                (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
                (tmp_path / name).write_bytes(text.encode())
        return tmp_path

    return write
