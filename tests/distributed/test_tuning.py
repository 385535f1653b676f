"""What becomes of a Tune trial that fails, by its error and by the tries that are left."""

from types import SimpleNamespace

import pytest

from beatssl.distributed import tuning
from beatssl.errors import OutageError

OURS = SimpleNamespace(name="rate-1")


def fail_with(error, monkeypatch, *, last_try):
    noted = []
    monkeypatch.setattr(tuning, "error_raised_in", lambda trial: error)
    watcher = tuning._Watcher(None, lambda _: OURS, lambda _, r: noted.append(r), last_try=last_try)
    watcher.on_trial_error(0, [], SimpleNamespace(config={}))
    return watcher.lost, noted


@pytest.mark.parametrize("error", [None, OutageError("s3://music", "timed out")])
def test_a_trial_that_lost_its_process_or_its_storage_runs_again(error, monkeypatch):
    assert fail_with(error, monkeypatch, last_try=False) == ([OURS], [])


def test_a_trial_that_raised_is_not_repeated(monkeypatch):
    failed = {"status": "failed", "error": "no beats"}
    assert fail_with(ValueError("no beats"), monkeypatch, last_try=False) == ([], [failed])


def test_an_outage_on_the_last_try_ends_the_sweep(monkeypatch):
    with pytest.raises(OutageError, match="timed out") as raised:
        fail_with(OutageError("s3://music", "timed out"), monkeypatch, last_try=True)
    assert raised.value.final
