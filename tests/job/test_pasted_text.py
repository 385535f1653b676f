"""Invisible characters in job files and overrides."""

import pytest

from beatssl.cli.jobs import split_arguments
from beatssl.job import load_job, make_job

PLAIN = "out: my runs/b \naudio: [songs, 'more'] # both\npretrain:\n  steps: 30\n"
PLACES = {"audio": "songs", "out": "run"}


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "job.yaml").write_text(text, "utf-8")
        return load_job(tmp_path / "job.yaml")

    return load


@pytest.mark.parametrize("odd", ["\u00a0", "\u202f", "\u3000", " \u200b", "\u200e ", " \u200d"])
@pytest.mark.parametrize("place", [" ", " \n", "  ", ": "])
def test_a_pasted_job_is_the_job_that_one_sees(load, odd, place):
    assert load(PLAIN.replace(place, place.replace(" ", odd))) == load(PLAIN)


@pytest.mark.parametrize("name", ["曲\u3000一", "10.15\u202fAM", "می\u200cخوانم"])
def test_a_name_keeps_its_own_characters(load, name):
    job = load(f"out:\u00a0{name}\naudio: 'a\u00a0b'\n")
    assert job.out.endswith(f"/{name}") and job.audio[0].path.endswith("/a\u00a0b")


@pytest.mark.parametrize(
    ("pasted", "plain"),
    [
        ("out=runs/b\u00a0", "out=runs/b"),
        ("store=\u202astores/b\u202c", "store=stores/b"),
        ("\u200bseed=3\u00a0", "seed=3"),
        ("audio=[a,\u00a0b]", "audio=[a, b]"),
    ],
)
def test_a_pasted_override(pasted, plain):
    assert make_job(PLACES, [pasted]) == make_job(PLACES, [plain])
    assert split_arguments(["songs", pasted]) == (["songs"], [pasted])
