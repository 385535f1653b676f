"""The command line. Commands import what they need when they run, so that `--help` is quick."""

import functools
import sys
import tempfile
import traceback
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import typer

from beatssl.cli import check_gpu, demo, evaluate, fetch, jobs, runs, spleeter, suggest, tracking
from beatssl.common import installed
from beatssl.common.secrets import without_secrets
from beatssl.errors import BeatsslError
from beatssl.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _add(command: Callable[..., None], *packages: str) -> None:
    """Add a command. Before it starts, it names any of `packages` that is not installed."""

    @functools.wraps(command)
    def checked(**arguments: Any) -> None:
        name = f"`beatssl {command.__name__.replace('_', '-')}`"
        installed.require(name, *packages)
        with installed.explaining_imports(f"this use of {name}"):
            command(**arguments)

    app.command()(checked)


_add(demo.demo, "torch", "ray")
_add(jobs.run, "torch", "ray")
_add(fetch.fetch, "requests")
_add(jobs.prepare, "torch", "ray")
_add(jobs.pretrain, "torch", "ray")
_add(suggest.suggest, "torch")
_add(jobs.finetune, "torch", "ray")
_add(jobs.sweep, "torch", "ray")
_add(evaluate.evaluate)
_add(tracking.track)
_add(tracking.export, "torch")
_add(jobs.report, "torch")
_add(runs.runs)
_add(check_gpu.check_gpu, "torch")
_add(spleeter.install_spleeter, "torch")


def _print_version(wanted: bool) -> None:
    if wanted:
        from beatssl.models.description import CURRENT_BUNDLED

        print(f"beatssl {__version__} (model {CURRENT_BUNDLED})")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version and model."
        ),
    ] = False,
) -> None:
    """Learn rhythm from unlabelled music, then track beats from a few annotated examples."""


def _unexpected(error: Exception) -> str:
    """Describe an error of no known kind in one line, and keep its traceback in a log."""
    from beatssl.common.settings import shortened

    cause = shortened(" ".join(traceback.format_exception_only(error)[0].split()))
    try:
        with tempfile.NamedTemporaryFile(
            "w", prefix="beatssl-", suffix=".log", delete=False, errors="backslashreplace"
        ) as log:
            print(f"beatssl {__version__}", file=log)
            traceback.print_exception(error, file=log)
    except OSError:
        return f"unexpected {cause}"
    return f"unexpected {cause}; see {log.name}"


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command, and exit with 0 on success, 2 on a usage or configuration error, or 1."""
    try:
        app(arguments, prog_name="beatssl")
    except BeatsslError as error:
        print(without_secrets(f"beatssl: {error}"), file=sys.stderr)
        sys.exit(error.exit_code)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"beatssl: {place}{error.strerror or error}", file=sys.stderr)
        sys.exit(1)
    except Exception as error:
        print(f"beatssl: {_unexpected(error)}", file=sys.stderr)
        sys.exit(1)
