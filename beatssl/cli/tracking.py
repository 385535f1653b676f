"""`beatssl track` and `export`. Neither of them imports Ray."""

import contextlib
import sys
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from beatssl.cli.options import (
    BarLengths,
    ConstantTempo,
    Decoder,
    Device,
    HintPlaces,
    MaxBpm,
    MinBpm,
    Model,
    TrustCode,
    decoder_changes,
    listed,
    load_tracker,
)
from beatssl.errors import ConfigError
from beatssl.tracking.exports import FORMATS, SUFFIXES, check_formats, render

if TYPE_CHECKING:
    from beatssl.catalogue import Catalogue
    from beatssl.corpora import AudioFile
    from beatssl.tracking.outcome import Item

_STANDARD_INPUT = "-"


def _print_result(
    path: str,
    forms: list[str],
    model: str | None,
    decoder: dict[str, Any],
    trust_code: bool,
    device: str | None,
    hints: Sequence[str],
) -> None:
    from beatssl.audio import limits
    from beatssl.common import progress
    from beatssl.tracking.tracker import warnings_left_to_results

    if len(forms) > 1 or forms[0] not in FORMATS:
        raise ConfigError(f"--format {','.join(forms)} needs --out, a folder for the results")
    piped = path == _STANDARD_INPUT
    if not piped:
        limits.check_file(path)  # before the wait for the model
    elif sys.stdin is None or sys.stdin.isatty():
        raise ConfigError("- reads audio from standard input, but nothing is piped to it")
    tracker = load_tracker(model, decoder, trust_code, device)
    with warnings_left_to_results():
        rhythm = tracker(sys.stdin.buffer if piped else path, hints=hints)
    if rhythm.warning:
        progress.say(f"beatssl: {'<stdin>' if piped else path}: {rhythm.warning}")
    print(render(forms[0], rhythm, tracker.name), end="")


def _outstanding(catalogue: "Catalogue", planned: "list[Item]") -> "list[Item]":
    """List the items that may lack a result, and say how many others there are."""
    from beatssl.common import progress
    from beatssl.tracking.replacing import SETTLED

    verdicts = catalogue.verdicts(planned)
    items = [i for i, each in zip(planned, verdicts, strict=True) if {*each.values()} - SETTLED]
    if len(items) < len(planned):
        progress.say(f"Skipped {len(planned) - len(items)} of {len(planned)}: the results exist.")
    if unknown := [target for each in verdicts for target in each if each[target] == "unrecorded"]:
        progress.say(
            f"beatssl has no record of writing {len(unknown)} of the files that it left, such as "
            f"{unknown[0]}; to replace them, add --overwrite."
        )
    return items


def _write_results(
    catalogue: "Catalogue",
    files: "list[AudioFile]",
    workers: int | None,
    table: str | None,
    notes: list[str],
    hints: Sequence[str],
) -> None:
    from beatssl.cli.workers import track_all, worthwhile_workers
    from beatssl.common import progress
    from beatssl.tracking.summary import Summary

    summary = Summary(table, overwrite=catalogue.overwrite) if table else None
    planned = catalogue.plan(files, hints)
    if summary and any(summary.path in catalogue.targets(item).values() for item in planned):
        raise ConfigError(f"{table}: is also the result of a file; choose another --summary")
    for note in notes:
        progress.say(note)
    items = _outstanding(catalogue, planned) if catalogue.skip_existing else planned
    if not items:
        return
    counts: Counter[str] = Counter()
    with progress.bar("Tracking", len(items)) as advance, contextlib.ExitStack() as at_the_end:
        if summary:
            at_the_end.callback(summary.write)  # also after Ctrl-C, for --skip-existing to add to
        for outcome in track_all(catalogue, items, workers or worthwhile_workers(items)):
            counts[outcome.status] += 1
            if summary:
                summary.add(outcome)
            if warning := outcome.found.get("warning"):
                progress.say(f"beatssl: {outcome.audio}: {warning}")
            if outcome.error:
                progress.say(f"beatssl: {outcome.error}")
            advance(counts.total(), f"{counts['failed']} failed" if counts["failed"] else "")
    if counts["failed"]:
        raise Exit(1)


def track(
    audio: Annotated[
        list[str], Argument(metavar="AUDIO...", help="Files or folders, or - for standard input.")
    ],
    model: Model = None,
    out: Annotated[str | None, Option(metavar="DIR", help="Write the results here.")] = None,
    form: Annotated[
        list[str] | None,
        Option(
            "--format",
            metavar="NAME,...",
            help=f"One or more of {', '.join(SUFFIXES)}. Default: beats.",
        ),
    ] = None,
    decoder: Decoder = None,
    min_bpm: MinBpm = None,
    max_bpm: MaxBpm = None,
    beats_per_bar: BarLengths = None,
    hints: HintPlaces = None,
    skip_existing: Annotated[
        bool, Option("--skip-existing", help="Write only the results that --out lacks.")
    ] = False,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Also replace labels and changed results in --out.")
    ] = False,
    workers: Annotated[
        int | None,
        Option(
            metavar="N", min=1, max=1024, help="Processes. Default: one a core, given enough files."
        ),
    ] = None,
    trust_code: TrustCode = False,
    constant_tempo: ConstantTempo = False,
    device: Device = None,
    summary: Annotated[
        str | None, Option(metavar="FILE.csv", help="List the files here, least confident first.")
    ] = None,
) -> None:
    """Find the beats in audio files. One file and no --out prints them."""
    from beatssl.catalogue import Catalogue
    from beatssl.cli.workers import collect_garbage_rarely
    from beatssl.common import progress
    from beatssl.corpora import CorpusConfig, list_audio
    from beatssl.tracking.hints import match

    collect_garbage_rarely()
    forms = listed(form) or ["beats"]
    check_formats(forms)
    with_out = {"--skip-existing": skip_existing, "--overwrite": overwrite, "--summary": summary}
    for option in filter(with_out.get, () if out else with_out):
        raise ConfigError(f"{option} needs --out, the folder of the results")
    changes = decoder_changes(decoder, min_bpm, max_bpm, beats_per_bar, constant_tempo)
    if _STANDARD_INPUT in audio:
        if out or len(audio) > 1 or len(forms) > 1 or forms[0] not in FORMATS:
            raise ConfigError("- (standard input) goes alone, with one text format and no --out")
        _print_result(_STANDARD_INPUT, forms, model, changes, trust_code, device, hints or ())
        return
    notes: list[str] = []
    files = list_audio([CorpusConfig(path=path, layout="folder") for path in audio], notes.append)
    if not out and len(files) > 1:
        raise ConfigError(f"{len(files)} files need --out, a folder for their results")
    if out:
        catalogue = Catalogue(
            out,
            forms,
            model or None,
            changes,
            skip_existing,
            isolate=len(files) > 1,
            trust_code=trust_code,
            device=device,
            overwrite=overwrite,
        )
        _write_results(catalogue, files, workers, summary, notes, hints or ())
    else:
        given = match(hints or (), files).get(files[0].path, ())
        _print_result(files[0].path, forms, model, changes, trust_code, device, given)
        for note in notes:
            progress.say(note)


def export(
    model: Annotated[str, Argument(metavar="MODEL", help="A model folder, a run, or bundled.")],
    out: Annotated[str, Option(metavar="FILE.onnx", help="The file to write.")],
    trust_code: TrustCode = False,
) -> None:
    """Write a model as ONNX, from samples to activations."""
    from beatssl.common import storage
    from beatssl.models.description import read_description

    if not out.lower().endswith(".onnx") or storage.is_dir(storage.absolute(out)):
        raise ConfigError(f"{out}: --out must name a file that ends in .onnx")
    read_description(model, trust_code)  # a wrong path is reported before the wait for torch

    from beatssl.models.exporting import export_onnx
    from beatssl.models.saved import load_model

    export_onnx(load_model(model, trust_code=trust_code), out, model)
