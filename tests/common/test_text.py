import pytest

from beatssl.common.text import read_text
from beatssl.errors import DataError

TEXT = "path: Beyoncé/音楽\nseed: 1\n"


@pytest.fixture
def read(tmp_path):
    def read(data, **options):
        (tmp_path / "job.yaml").write_bytes(data)
        return read_text(str(tmp_path / "job.yaml"), **options)

    return read


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_with_or_without_a_mark(read, encoding, mark):
    assert read((mark + TEXT).encode(encoding)) == TEXT


@pytest.mark.parametrize("end", ["\r\n", "\r", "\r\r\n"])
def test_line_ends(read, end):
    assert read(f"a{end}{end}b{end}".encode()) == "a\n\nb\n"


def test_empty_file(read):
    assert read(b"") == ""


def test_legacy_code_page_is_harmless_in_a_comment(read):
    assert read("seed: 1  # café\n".encode("cp1252")) == "seed: 1  # caf\ufffd\n"


@pytest.mark.parametrize("line", ["path: café", "path: a#é", "path: 'take #2 é'"])
def test_legacy_code_page_in_a_value_is_refused(read, line):
    data = f"seed: 1\n{line}\n".encode("cp1252")
    with pytest.raises(DataError, match="job.yaml: line 2: not UTF-8"):
        read(data)
    assert read(data, ascii_matters_only=True).startswith("seed: 1\npath: ")


@pytest.mark.parametrize("data", [bytes(64), b"RIFF\0WAVEfmt data", TEXT.encode("utf-16")[:-1]])
def test_binary_or_truncated_file_is_refused(read, data):
    with pytest.raises(DataError, match="not a text file"):
        read(data)
