"""The commands that run a job. Each is `beatssl run` with the job file spelled as arguments."""

import os
import re
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from beatssl.cli.options import TrustCode
from beatssl.cli.suites import execute_suite, report_suite
from beatssl.common.invisible import trimmed
from beatssl.errors import ConfigError

if TYPE_CHECKING:
    from beatssl.job import Job

_SETTINGS = "KEY=VALUE arguments change settings."
Run = Annotated[str, Option("--out", metavar="RUN", help="Folder to write, or to resume.")]
Recipe = Annotated[
    str | None, Option(metavar="NAME|FILE", help="Preset settings; default plp-small.")
]
Start = Annotated[
    str | None, Option("--from", metavar="MODEL", help="A model, a run, base or bundled.")
]
Seed = Annotated[int | None, Option(metavar="N", help="Seed of splits, draws and training.")]
Labelled = Annotated[
    list[str], Argument(metavar="LABELLED...", help=f"Annotated sets. {_SETTINGS}")
]


def split_arguments(arguments: list[str]) -> tuple[list[str], list[str]]:
    """Divide arguments into paths and `KEY=VALUE` settings.

    A file that exists is a path whatever its name.
    """
    keyed = (
        a for a in arguments if re.match(r"[a-z_][\w.]*=", "=".join(map(trimmed, a.split("="))))
    )
    settings = [argument for argument in keyed if not os.path.exists(argument)]
    return [argument for argument in arguments if argument not in settings], settings


def execute(job: "Job") -> None:
    from beatssl.report.text import summarise
    from beatssl.workflow import run_job

    metrics = run_job(job)
    print(summarise(metrics, job.out))
    if failed := metrics.get("sweep", metrics.get("study", {})).get("failed"):
        from beatssl.common.progress import say

        say(f"{len(failed)} trials failed; the same command tries them again.")
        raise Exit(1)
    if metrics.get("track", {}).get("failed"):
        raise Exit(1)


def _trusting(settings: list[str], trust_code: bool) -> list[str]:
    return [*settings, "trust_code=true"] if trust_code else settings


def _job(values: dict[str, Any], settings: list[str], trust_code: bool) -> "Job":
    from beatssl.job import make_job

    settings = _trusting(settings, trust_code)
    return make_job({key: value for key, value in values.items() if value is not None}, settings)


def _execute(values: dict[str, Any], settings: list[str], trust_code: bool = False) -> None:
    execute(_job(values, settings, trust_code))


def run(
    job: Annotated[str, Argument(metavar="JOB.yaml")],
    settings: Annotated[list[str] | None, Argument(metavar="[KEY=VALUE]...")] = None,
    dry_run: Annotated[
        bool,
        Option("--dry-run", help="Check the job and estimate its size and time; write nothing."),
    ] = False,
    sample: Annotated[
        int | None,
        Option(
            metavar="N",
            min=1,
            max=1_000_000,
            help="Files that --dry-run tries. Default: 256, if time allows.",
        ),
    ] = None,
    rates: Annotated[
        str | None, Option(metavar="FILE", help="For --dry-run: speeds from `beatssl check-gpu`.")
    ] = None,
    price: Annotated[
        list[str] | None,
        Option(metavar="cpu|gpu|head=PRICE", help="For --dry-run: the price of a node-hour."),
    ] = None,
    trust_code: TrustCode = False,
) -> None:
    """Run any stages from one job file."""
    from beatssl.job.suite import Suite, load_job_file

    of_dry_runs = {"--sample": sample, "--rates": rates, "--price": price}
    for option in filter(of_dry_runs.get, () if dry_run else of_dry_runs):
        raise ConfigError(f"{option}: applies only with --dry-run")
    loaded = load_job_file(job, _trusting(settings or [], trust_code))
    if dry_run:
        from beatssl.workflow.dry_run import forecast, render
        from beatssl.workflow.estimating.cost import parse_prices

        prices = parse_prices(price or [])
        for name, jobs in loaded.rows if isinstance(loaded, Suite) else [("", [loaded])]:
            each = f", for each of {len(jobs)} seeds" if jobs[1:] else ""
            text = render(forecast(jobs[0], sample, rates), prices)
            print(f"Row {name}{each}\n{text}\n" if name else text)
    elif isinstance(loaded, Suite):
        execute_suite(loaded)
    else:
        execute(loaded)


def prepare(
    audio: Annotated[
        list[str], Argument(metavar="AUDIO...", help=f"Folders or files. {_SETTINGS}")
    ],
    out: Annotated[str, Option(metavar="STORE", help="Store to write or bring up to date.")],
    recipe: Annotated[
        list[str] | None,
        Option(
            metavar="NAME|FILE", help="Default plp-small. Repeat it to serve several in one pass."
        ),
    ] = None,
    prune: Annotated[
        bool, Option("--prune", help="Delete the rows of files that are no longer listed.")
    ] = False,
) -> None:
    """Decode and mine audio into a Parquet store."""
    paths, settings = split_arguments(audio)
    recipes = {"recipe": recipe[0], "also_prepare": recipe[1:]} if recipe else {}
    _execute({"stages": "prepare", "audio": paths, "store": out, **recipes}, settings)
    if prune:
        from beatssl.common import storage
        from beatssl.store import Store

        print(f"Deleted the rows of {Store(storage.absolute(out)).prune()} files.")


def pretrain(
    source: Annotated[list[str], Argument(metavar="(STORE | AUDIO...)", help=_SETTINGS)],
    out: Run,
    recipe: Recipe = None,
    seed: Seed = None,
    trust_code: TrustCode = False,
    start: Start = None,
) -> None:
    """Pretrain from a store, or straight from audio."""
    from beatssl.common import storage
    from beatssl.store import Store

    paths, settings = split_arguments(source)
    stores = [path for path in paths if Store.exists(storage.absolute(path))]
    if stores and len(paths) > 1:
        raise ConfigError(
            f"{stores[0]}: a store cannot be mixed with other sources; prepare into it"
        )
    inputs = {"store": stores[0]} if stores else {"audio": paths}
    values = {"stages": "pretrain", **inputs, "out": out, "recipe": recipe, "seed": seed}
    _execute(values | {"from": start}, settings, trust_code)


def finetune(
    labelled: Labelled,
    out: Run,
    start: Start = None,
    recipe: Recipe = None,
    unlabelled: Annotated[
        list[str] | None,
        Option(metavar="AUDIO", help="Music that the taught model labels, and learns from too."),
    ] = None,
    shots: Annotated[int | None, Option(metavar="K", help="Use only K tracks.")] = None,
    seed: Seed = None,
    trust_code: TrustCode = False,
) -> None:
    """Train a tracker on annotated tracks, from a pretrained model or from scratch."""
    paths, settings = split_arguments(labelled)
    values = {"labelled": paths, "out": out, "from": start, "recipe": recipe, "seed": seed}
    job = _job(values | {"audio": unlabelled, "finetune": {"shots": shots}}, settings, trust_code)
    if unlabelled and not (start and job.finetune.uses_unlabelled):
        raise ConfigError(
            "--unlabelled: needs --from and, beside training settings of your own, "
            "finetune.adapt=true or finetune.self_training.steps"
        )
    execute(job)


def sweep(
    labelled: Labelled,
    out: Run,
    protocol: Annotated[
        str,
        Option(
            metavar="lr|few-shot|cross-validation|cross-dataset|search|study",
            help="Cross-dataset tests on the last set and fits on the others.",
        ),
    ],
    start: Start = None,
    recipe: Recipe = None,
    seed: Seed = None,
    trust_code: TrustCode = False,
) -> None:
    """Run many fine-tunings, or a study's pretrainings, on Ray Tune and tabulate them."""
    paths, settings = split_arguments(labelled)
    named_test = any(setting.startswith("test=") for setting in settings)
    test = (
        paths.pop() if protocol == "cross-dataset" and len(paths) > 1 and not named_test else None
    )
    values = {"labelled": paths, "test": test, "out": out, "from": start, "recipe": recipe}
    _execute(values | {"seed": seed, "sweep": {"protocol": protocol}}, settings, trust_code)


def report(run: Annotated[str, Argument(metavar="RUN")]) -> None:
    """Write a run's report.html again, and print its results."""
    from beatssl.job import RunFolder
    from beatssl.report.page import write_report
    from beatssl.report.text import summarise

    folder = RunFolder(run)
    if report_suite(folder.folder):
        return
    write_report(folder)
    print(summarise(folder.metrics(), folder.folder))
