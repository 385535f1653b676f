"""The tables that both the terminal and the page show."""

from collections.abc import Mapping
from typing import Any, NamedTuple

SCORE_NAMES = {"f1": "F1", "cmlt": "CMLt", "amlt": "AMLt"}
_ARM_NAMES = {"pretrained": "pretrained", "scratch": "from scratch"}


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    note: str = ""


def number(value: float | None) -> str:
    return "" if value is None else f"{value:.3f}"


def _score(scores: Mapping[str, Any], key: str) -> str:
    spread = scores.get(f"{key}_std")
    return number(scores.get(key)) + ("" if spread is None else f" ± {spread:.3f}")


def results_table(metrics: Mapping[str, Any]) -> Table:
    """Test scores of the sweep's arms, or of the run's model, and of any baselines."""
    entries: list[tuple[str, str, str, Mapping[str, Any]]] = []
    note = ""
    if sweep := metrics.get("sweep"):
        for row in sweep["table"]:
            rates = ", ".join(f"{rate:g}" for rate in row["learning_rates"])
            entries.append((_ARM_NAMES[row["arm"]], str(row["shots"] or "all"), rates, row))
        first = sweep["table"][0]
        over = "folds" if sweep["protocol"].startswith("cross") else "draws"
        spread = (
            f", mean ± standard deviation of {first['runs']} {over}" if first["runs"] > 1 else ""
        )
        note = (
            f"Scores on {first['test_tracks']} test tracks{spread}. "
            if first["test_tracks"]
            else ""
        )
        note += (
            f"{first['validation_tracks']} labelled validation tracks chose rates and checkpoints."
        )
    elif tuned := metrics.get("finetune"):
        tested = metrics.get("evaluate", {"mean": {}, "tracks": []})
        entries.append(("model", str(len(tuned["tracks"])), "", tuned | tested["mean"]))
        note = f"{len(tested['tracks'])} test and {tuned['validation_tracks']} validation tracks."
    elif tested := metrics.get("evaluate"):
        entries.append(("model", "", "", tested["mean"]))
    entries += [(name, "", "", scores) for name, scores in metrics.get("baselines", {}).items()]
    header = ["", "tracks", "rate", "val F1", *SCORE_NAMES.values()]
    rows = [
        [*row[:3], *(_score(row[3], key) for key in ("val_f1", *SCORE_NAMES))] for row in entries
    ]
    used = [column for column in range(len(header)) if any(row[column] for row in rows)]
    return Table([header[c] for c in used], [[row[c] for c in used] for row in rows], note)
