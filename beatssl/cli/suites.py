"""What `beatssl run` and `beatssl report` do for a job file with `rows`."""

from typing import TYPE_CHECKING

from typer import Exit

if TYPE_CHECKING:
    from beatssl.job.suite import Suite


def execute_suite(suite: "Suite") -> None:
    """Run every row and print their table."""
    from beatssl.common.progress import say
    from beatssl.report.suite import summarise_suite
    from beatssl.workflow.suite import run_suite

    result = run_suite(suite)
    print(summarise_suite(suite.config.out, result))
    if failed := sum(result["failed"].values()):
        say(f"{failed} trials or files failed; the same command tries them again.")
        raise Exit(1)


def report_suite(folder: str) -> bool:
    """Write and print the table of the suite in `folder` again. False if it holds no suite."""
    from beatssl.common import storage
    from beatssl.report.suite import FILE_NAME, summarise_suite, write_suite

    if not storage.is_file(path := storage.join(folder, FILE_NAME)):
        return False
    write_suite(folder, result := storage.read_json(path))
    print(summarise_suite(folder, result))
    return True
