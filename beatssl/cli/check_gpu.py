"""`beatssl check-gpu`: tries a machine before a long run is paid for."""

from typing import Annotated

from typer import Argument, Exit, Option

from beatssl.cli.options import listed
from beatssl.errors import ConfigError

_COLUMNS = {
    "recipe": ("recipe", ""),
    "stage": ("stage", ""),
    "precision": ("precision", ""),
    "loss_error": ("loss error", ".1%"),
    "gradient_error": ("gradient error", ".1%"),
    "batch": ("batch", ""),
    "examples_a_second": ("examples/s", ".1f"),
    "peak_gb": ("peak GB", ".1f"),
    "share": ("of matrix rate", ".0%"),
}


def check_gpu(
    settings: Annotated[list[str] | None, Argument(metavar="[KEY=VALUE]...")] = None,
    recipe: Annotated[
        list[str] | None, Option(metavar="NAME|FILE", help="Default: every recipe and encoder.")
    ] = None,
    precision: Annotated[
        list[str] | None, Option(metavar="NAME,...", help="Default: float32, bfloat16 and float16.")
    ] = None,
    out: Annotated[
        str | None,
        Option(metavar="FILE", help="Save the results as JSON, for a dry run's --rates."),
    ] = None,
    cpu: Annotated[bool, Option("--cpu", help="Make the same checks on the CPU.")] = False,
) -> None:
    """Check that a GPU trains, resumes, labels and tracks as a CPU does, and measure its speed."""
    from beatssl.checkup.cases import cases_of
    from beatssl.checkup.checks import PRECISIONS
    from beatssl.checkup.running import check_machine
    from beatssl.common import machine, storage
    from beatssl.common.settings import suggest
    from beatssl.report.tables import Table

    for name in set(listed(precision)) - set(PRECISIONS):
        raise ConfigError(f"--precision: unknown precision '{name}'; {suggest(name, PRECISIONS)}")
    if cpu:
        machine.hide_gpus()
    elif machine.default_device() == "cpu":
        raise ConfigError("this machine has no GPU that torch can use; --cpu checks its CPU")
    cases = list(cases_of(recipe or [], settings or []))
    result = check_machine(cases, listed(precision) or PRECISIONS)
    rows = [
        [format(row[key], form) if key in row else "" for key, (_, form) in _COLUMNS.items()]
        + [f"FAILED: {row['fault']}" if row["fault"] else "ok"]
        for row in result["checks"]
    ]
    rates = (f"{rate / 1e12:.3g} in {name}" for name, rate in result["matrix_flops"].items())
    note = (
        f"{result['device']}, torch {result['torch']}. Matrix rate, in TFLOP/s: {', '.join(rates)}."
    )
    header = [title for title, _ in _COLUMNS.values()]
    print(Table([*header, "result"], rows, note).trimmed().text())
    if out:
        storage.write_json(storage.absolute(out), result)
    if any(row["fault"] for row in result["checks"]):
        raise Exit(1)
