"""Input past a limit gets one line, at once."""

import os
from importlib import import_module
from pathlib import Path

import pytest

from beatssl.cli import main
from beatssl.errors import ConfigError
from beatssl.job import Job, load_job, make_job, recipe_names
from beatssl.job.suite import SuiteConfig
from beatssl.models.encoders import encoder_class, encoder_names

JOB = "labelled: set\nout: run\n"
ANCHORS = "a0: &a0 [x]\n" + "".join(
    f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 10)}]\n" for n in range(1, 11)
)
CHAIN = "a0: &a0 [x]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}]\n" for n in range(1, 100))
ROWS = "rows:\n" + f"- {{{', '.join(f'r{n}: {{}}' for n in range(10))}}}\n" * 9
KEYS = ("steps", "batch_size", "warmup_steps", "validate_every", "patience")
GRID = ", ".join(f"finetune.{key}: {list(range(1, 21))}" for key in KEYS)


def unbounded(schema, place=""):
    """Yield the place of each number in a JSON schema that lacks a lower or an upper limit."""
    if isinstance(schema, dict) and schema.get("type") in ("integer", "number"):
        limits = {key.lower().removeprefix("exclusive") for key in schema}
        if not ({"const", "enum"} & limits or {"minimum", "maximum"} <= limits):
            yield place
    elif isinstance(schema, dict | list):
        for key, part in schema.items() if isinstance(schema, dict) else enumerate(schema):
            yield from unbounded(part, f"{place}/{key}")


def test_every_number_of_a_job_has_limits():
    jobs = [make_job({"recipe": name, "labelled": "set", "out": "run"}) for name in recipe_names()]
    separators = ("hpss", "spleeter", "demucs", "stems")
    kinds = {Job, SuiteConfig, *(type(job.method) for job in jobs)}
    kinds |= {*map(encoder_class, encoder_names())}
    kinds |= {import_module(f"beatssl.separation.{name}").SEPARATOR for name in separators}
    found = [
        place for kind in kinds for place in unbounded(kind.model_json_schema(), kind.__name__)
    ]
    assert not found and list(unbounded({"a": [{"type": "number", "minimum": 0}]})) == ["/a/0"]


@pytest.mark.parametrize(
    ("text", "setting", "message"),
    [
        (ANCHORS, "seed=0", "aliases stand for over 100,000 values"),
        (CHAIN, "seed=0", "nested over 32 deep"),
        (f"a: {'[' * 2000}{']' * 2000}", "seed=0", "line 3: nested over 32 deep"),
        ("a: &me [*me]", "seed=0", "*me is a part of itself"),
        ("finetune: &me {<<: *me}", "seed=0", "*me is a part of itself"),
        ("#" * 16_000_000, "seed=0", "at most 16 MB"),
        (ROWS, "seed=0", "make 1,000,000,000 jobs"),
        ("", f"seed={'[' * 2000}", "nested over 32 deep"),
        ("", f"{'a.' * 2000}a=1", "nested over 32 deep"),
        ("", f"seed={'1' * 23}", "seed: Input should be less than"),
        ("", f"seed={'1' * 5000}", "not YAML"),
        ("", "finetune.batch_size=1e9", "finetune.batch_size: Input should be less than"),
        ("", "finetune.crop_seconds=1e9", "finetune.crop_seconds: Input should be less than"),
        ("", "encoder.width=1000000", "encoder.width: Input should be less than"),
        ("", "pretrain.steps=1e12", "pretrain.steps: Input should be less than"),
        ("", "sweep={protocol: few-shot, draws: 1e9}", "sweep.draws: Input should be less than"),
        ("", f"sweep={{protocol: few-shot, shots: [{'9' * 400}%]}}", "sweep.shots"),
        ("", f"sweep={{protocol: search, searcher: grid, space: {{{GRID}}}}}", "10,000 points"),
    ],
    ids=lambda value: value[:24],
)
def test_input_past_a_limit_is_refused_in_a_line(text, setting, message, tmp_path, capsys):
    (tmp_path / "job.yaml").write_text(JOB + text)
    with pytest.raises(SystemExit) as stopped:
        main(["run", str(tmp_path / "job.yaml"), setting])
    (line,) = capsys.readouterr().err.splitlines()
    assert stopped.value.code == 2 and message in line and len(line) < 600


def test_ordinary_anchors_are_read(tmp_path):
    shared = "pretrain: &loop {steps: 7}\nfinetune: {<<: *loop, batch_size: 2}\n"
    (tmp_path / "job.yaml").write_text(JOB + shared)
    assert load_job(tmp_path / "job.yaml").finetune.steps == 7


def test_an_unexpected_error_gives_one_line_and_a_log(tmp_path, monkeypatch, capsys):
    def fail(job):
        raise KeyError("two\nlines")

    monkeypatch.setattr("beatssl.workflow.run_job", fail)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with pytest.raises(SystemExit) as stopped:
        main(["finetune", "set", "--out", "run"])
    (line,) = capsys.readouterr().err.splitlines()
    assert stopped.value.code == 1 and line.startswith("beatssl: unexpected KeyError")
    assert "in fail" in Path(line.rpartition("; see ")[2]).read_text()


def test_a_submitted_jobs_relative_paths_outlast_its_working_directory(tmp_path, monkeypatch):
    shipped = tmp_path / "session/runtime_resources/working_dir_files/_ray_pkg_0123"
    (shipped / "set").mkdir(parents=True)
    monkeypatch.chdir(shipped)
    monkeypatch.setenv("HOME", str(tmp_path))
    job = make_job({"labelled": "set", "out": "runs/one"})
    assert (job.labelled, job.out) == ((f"{shipped}/set",), f"{tmp_path}/runs/one")
    os.makedirs("runs/one")
    with pytest.raises(ConfigError, match="which Ray deletes"):
        make_job({"labelled": "set", "out": "runs/one"})
