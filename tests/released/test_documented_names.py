"""What any release's user docs showed is still there. The docs are read from git history."""

import pkgutil
import re
import subprocess
from pathlib import Path

import pytest
from typer.main import get_command

from beatssl.cli import app

RELEASES = ("400db24", "919320e", "787a0e4")


@pytest.fixture(scope="module", params=RELEASES)
def manual(request):
    pages = ["README.md", "docs/*.md", "examples/*.py", ":!docs/architecture.md"]
    command = ["git", "grep", "-h", "", request.param, "--", *pages]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    if done.returncode:
        pytest.skip(f"this checkout lacks the commit {request.param}")
    return done.stdout


def test_dotted_names(manual):
    names = set(re.findall(r"\bbeatssl(?:\.\w+)+", manual))
    for module, imported in re.findall(r"from (beatssl[\w.]*) import ([\w, ]+)", manual):
        for name in imported.replace(",", " ").split():
            used = re.findall(rf"(?<![\w./]){name}(\.\w+)\(", manual)
            names |= {f"{module}.{name}{attribute}" for attribute in ("", *used)}
    assert len(names) > 10
    for name in sorted(names):
        assert pkgutil.resolve_name(name) is not None


def test_commands_and_their_flags(manual):
    commands, shown = get_command(app).commands, set()
    for name, rest in re.findall(r"(?m)(?:^|`)beatssl ([a-z][a-z-]+)([^`#|\n]*)", manual):
        if flags := re.findall(r"(?<= )--[a-z][a-z-]+", rest):
            shown |= {(name, flag) for flag in flags if flag != "--help"}
    known = {
        (name, flag)
        for name, command in commands.items()
        for option in command.params
        for flag in (*option.opts, *option.secondary_opts)
    }
    assert len(shown) > 10 and shown <= known


def test_environment_variables(manual):
    root = Path(__file__).parents[2]
    code = "".join(path.read_text() for path in root.glob("beatssl/**/*.py"))
    shown = set(re.findall(r"BEATSSL_[A-Z_]+", manual)) - {"BEATSSL_DATA"}  # the tests' own
    assert shown and {name for name in shown if name not in code} == set()
