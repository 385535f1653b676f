import importlib
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture
def script(monkeypatch, capsys):
    """Run a module of benchmarks/ or bundling/ in this process, and return what it prints."""
    monkeypatch.syspath_prepend(ROOT / "benchmarks")

    def run(module, *arguments):
        monkeypatch.setattr(sys, "argv", [module, *map(str, arguments)])
        importlib.import_module(module).main()
        return capsys.readouterr().out

    cores = os.sched_getaffinity(0)
    yield run
    for thread in os.listdir("/proc/self/task"):  # some scripts keep to one core
        os.sched_setaffinity(int(thread), cores)


@pytest.fixture
def script_apart():
    """Run a benchmark in a new process, from which its classes can travel to Ray's workers."""

    def run(name, *arguments):
        command = [sys.executable, ROOT / "benchmarks" / f"{name}.py", *map(str, arguments)]
        return subprocess.check_output(command, text=True, timeout=1200)

    return run
