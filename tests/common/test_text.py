import pytest

from beatssl.common.text import read_text
from beatssl.errors import DataError

TEXT = "path: Beyoncé/音楽\nseed: 1\n"


@pytest.fixture
def read(tmp_path):
    def read(data):
        (tmp_path / "job.yaml").write_bytes(data)
        return read_text(str(tmp_path / "job.yaml"))

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_with_a_mark(read, encoding):
    assert read(f"\ufeff{TEXT}".encode(encoding)) == TEXT


@pytest.mark.parametrize("end", ["\r\n", "\r", "\r\r\n"])
def test_line_ends(read, end):
    assert read(f"a{end}{end}b{end}".encode()) == "a\n\nb\n"


def test_empty_file(read):
    assert read(b"") == ""


@pytest.mark.parametrize(
    "text",
    [TEXT, "seed:\u00a01\n\u200bout: x\n", "\u202a1.0\n", "~{a~} test\n", "# coding: l1 é"],
)
def test_utf8_is_never_taken_for_another_encoding(read, text):
    assert read(text.encode()) == read(text.encode("utf-8-sig")) == text


@pytest.mark.parametrize("text", ["path: café\n", "“Intro” 0.5\n", "Été – Björk €\n", "\xa01\n"])
def test_windows_code_page(read, text):
    assert read(text.encode("cp1252")) == text


def test_numbers_survive_any_other_code_page(read):
    assert read("夜、駆ける\n0.5\t1\n".encode("shift_jis")).endswith("\n0.5\t1\n")


@pytest.mark.parametrize(
    "data",
    [bytes(64), b"RIFF\0WAVEfmt data", TEXT.encode("utf-16")[:-1], TEXT.encode("utf-16-le")],
)
def test_binary_truncated_or_unmarked_wide_file_is_refused(read, data):
    with pytest.raises(DataError, match="job.yaml: .* not a text file; save it as UTF-8"):
        read(data)
