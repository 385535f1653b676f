"""Runs the rows of a suite, one after the other."""

import contextlib
from typing import Any

from beatssl.common import storage
from beatssl.common.progress import say, saying_each_once
from beatssl.errors import ConfigError
from beatssl.job.loading import as_begun
from beatssl.job.suite import Suite
from beatssl.workflow.context import Context
from beatssl.workflow.inputs import Review
from beatssl.workflow.runner import check_inputs, run_job


def _check(suite: Suite) -> None:
    """Find any row's mistakes before the first row trains."""
    if storage.is_file(storage.join(out := suite.config.out, "config.yaml")):
        raise ConfigError(f"{out}: holds the run of a job without `rows`; choose another folder")
    for row in suite.rows:
        with contextlib.ExitStack() as stack:
            check_inputs(context := Context(as_begun(row.jobs[0]), stack), warn=False)
            Review(context)


def _failures(metrics: dict[str, Any]) -> int:
    trials = metrics.get("sweep", {}).get("failed", ())
    return len(trials) + metrics.get("track", {}).get("failed", 0)


@saying_each_once()
def run_suite(suite: Suite) -> dict[str, Any]:
    """Run or resume each row, and return what `suite.json` holds.

    The table is written after every row, so it shows all that has finished.
    """
    from beatssl.report.suite import lines_of, write_suite

    _check(suite)
    config = suite.config
    result: dict[str, Any] = {"source": config.source, "lines": [], "runs": [], "failed": {}}
    for number, row in enumerate(suite.rows, 1):
        runs = []
        for job in row.jobs:
            result["runs"].append(name := str(job.out).removeprefix(f"{config.out}/"))
            say(f"Row {number} of {len(suite.rows)}: {name}")
            runs.append(run_job(job))
        result["lines"] += lines_of(row.name, runs, config.published.get(row.name, {}))
        if failed := sum(map(_failures, runs)):
            result["failed"][row.name] = failed
        write_suite(config.out, result)
    return result
