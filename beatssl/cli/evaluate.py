"""`beatssl evaluate`. It imports no Ray, and torch only for a model that needs it."""

import json
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from beatssl.cli.options import (
    BarLengths,
    ConstantTempo,
    Decoder,
    Device,
    MaxBpm,
    MinBpm,
    TrustCode,
    decoder_changes,
    load_tracker,
)
from beatssl.errors import ConfigError
from beatssl.version import __version__

if TYPE_CHECKING:
    from beatssl.tracking.tracker import Tracker


def evaluate(
    labelled: Annotated[
        list[str],
        Argument(
            metavar="LABELLED...",
            help="Annotated sets. Each may have options, as in gtzan:train+val or clips:untrimmed.",
        ),
    ],
    model: Annotated[
        list[str] | None,
        Option(
            "--model",
            metavar="MODEL",
            help="A model folder or a run; repeat it for more seeds. Default: the bundled model.",
        ),
    ] = None,
    estimates: Annotated[str | None, Option(metavar="DIR", help="Results of any tracker.")] = None,
    split: Annotated[
        str | None,
        Option(metavar="train|val|test|all", help="Default: test if the set has one, else all."),
    ] = None,
    as_json: Annotated[
        bool, Option("--json", help="Print JSON, with each track's scores.")
    ] = False,
    decoder: Decoder = None,
    min_bpm: MinBpm = None,
    max_bpm: MaxBpm = None,
    beats_per_bar: BarLengths = None,
    trust_code: TrustCode = False,
    skip_bad_labels: Annotated[
        bool, Option("--skip-bad-labels", help="Leave out and list the labels that are refused.")
    ] = False,
    constant_tempo: ConstantTempo = False,
    device: Device = None,
    against: Annotated[
        list[str] | None,
        Option(
            metavar="MODEL|TABLE",
            help="Give paired differences from this model, these seeds, or a CSV file of scores.",
        ),
    ] = None,
) -> None:
    """Score a model, or another tracker's results, against annotations, or compare two."""
    from beatssl.evaluation.assess import assess
    from beatssl.evaluation.comparison import compare
    from beatssl.evaluation.score_tables import is_score_table
    from beatssl.evaluation.sets import load_sets
    from beatssl.report.comparison import comparison_table
    from beatssl.report.text import score_table

    if model and estimates:
        raise ConfigError("give --model or --estimates, not both")
    sets = load_sets(labelled, split, skip_bad_labels=skip_bad_labels)
    changes = decoder_changes(decoder, min_bpm, max_bpm, beats_per_bar, constant_tempo)
    names = [] if estimates else [*(model or [""])]
    tables = [place for place in against or [] if is_score_table(place)]
    rivals = [place for place in against or [] if place not in tables]
    if changes and not (names or rivals):
        raise ConfigError("the decoder's options need a model; --estimates are scored as they are")
    ours, theirs = (_trackers(side, changes, trust_code, device) for side in (names, rivals))
    tracked, filed, listed = assess(
        sets, [*ours, *theirs], [estimates] if estimates else [], tables
    )
    models, others = [*filed, *tracked[: len(ours)]], [*tracked[len(ours) :], *listed]
    if len(models) == len(sets) == 1 and not others:
        result = sets[0].describe() | models[0]
        print(json.dumps(result, indent=2) if as_json else score_table(result))
        return
    rows = ([found["tracks"] for found in side] for side in (models, others))
    result = {"beatssl": __version__} | compare(sets, *rows) | {"models": models, "against": others}
    print(json.dumps(result, indent=2) if as_json else comparison_table(result).text())


def _trackers(
    models: list[str], changes: dict[str, Any], trust_code: bool, device: str | None
) -> "list[Tracker]":
    """Load the seeds of one side. The same model twice would make its interval too narrow."""
    trackers = [load_tracker(model, changes, trust_code, device) for model in models]
    names = [tracker.name for tracker in trackers]
    if len(set(names)) < len(names):
        raise ConfigError(f"{max(names, key=names.count)}: is given twice as one side's model")
    return trackers
