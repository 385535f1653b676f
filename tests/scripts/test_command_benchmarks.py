"""The benchmarks of `fetch` and `runs` get to their last lines. No timing is checked."""

import pytest

pytestmark = pytest.mark.slow


def test_fetching(script):
    assert "16 MB, fetch: " in script("fetching", "--megabytes", 16, "--repeats", 1)


def test_runs(script, tuned_run):
    assert script("runs", tuned_run, "--copies", 3).startswith("3 runs: ")
