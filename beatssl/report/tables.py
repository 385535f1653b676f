"""The tables that both the terminal and the page show."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from beatssl.report import standing

SCORE_NAMES = {
    "val_score": "validation",
    "f1": "F1",
    "cmlt": "CMLt",
    "amlt": "AMLt",
    "downbeat_f1": "downbeat F1",
}
TEMPO_NAMES = {"accuracy1": "Accuracy 1", "accuracy2": "Accuracy 2"}
ARM_NAMES = {
    "pretrained": "pretrained",
    "scratch": "from scratch",
    "spectral-flux": "spectral flux",
}


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    note: str = ""

    def trimmed(self) -> "Table":
        """Return the table without its empty columns."""
        used = [c for c in range(len(self.header)) if any(row[c] for row in self.rows)]
        return Table(
            [self.header[c] for c in used], [[r[c] for c in used] for r in self.rows], self.note
        )

    def text(self) -> str:
        """Lay the table out in columns, above its note."""
        lines = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        text = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
        return "\n".join([*text, self.note]).rstrip()


def number(value: float | None) -> str:
    return "" if value is None else f"{value:.3f}"


def score_cell(scores: Mapping[str, Any], key: str) -> str:
    spread = scores.get(f"{key}_std")
    return number(scores.get(key)) + ("" if spread is None else f" ± {spread:.3f}")


def _chosen(row: Mapping[str, Any]) -> str:
    def text(key: str, value: Any) -> str:
        shown = f"{value:.3g}" if isinstance(value, float) else str(value)
        return f"rate {shown}" if key.endswith("learning_rate") else f"{key}={shown}"

    each = (" ".join(text(*item) for item in settings.items()) for settings in row["settings"])
    return ", ".join(each)


def sweep_rows(sweep: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """List a sweep's rows: the starting model, then the trials, then spectral flux.

    Older runs have only the trials.
    """
    beside = sweep.get("references", [])
    start = [row for row in beside if row["arm"] == "pretrained"]
    return [*start, *sweep["table"], *(row for row in beside if row not in start)]


def validation_note(row: Mapping[str, Any]) -> str:
    if count := row["validation_tracks"]:
        return f"{count} labelled validation tracks chose the settings."
    return "No validation labels were used."


def _sweep_note(sweep: Mapping[str, Any]) -> str:
    first, lines = sweep["table"][0], []
    if first["test_tracks"]:
        over = "folds" if sweep["protocol"].startswith("cross") else "draws"
        spread = f", mean ± deviation of {first['runs']} {over}" if first["runs"] > 1 else ""
        lines.append(f"Scores on {first['test_tracks']} test tracks{spread}.")
    lines.append(validation_note(first))
    if beside := {row["arm"] for row in sweep.get("references", [])}:
        tuning = "validation tracks" if first["validation_tracks"] else "same tracks as the trials"
        lines.append(f"Spectral flux was tuned on the {tuning}.")
        if "pretrained" in beside:
            lines.append("The pretrained row with 0 tracks is the starting model as it is.")
        elif any(row["arm"] == "pretrained" for row in sweep["table"]):
            lines.append("The starting model cannot do this task, so it has no row with 0 tracks.")
    for key, name in (("gain", "Gain over the starting model"), ("lead", "Pretraining's lead")):
        lines += [
            f"{name} at {row['shots'] or 'all'} tracks: {row[key]:+.3f} "
            f"(95 % interval {row[f'{key}_low']:+.3f} to {row[f'{key}_high']:+.3f})."
            for row in sweep["table"]
            if key in row
        ]
    return "\n".join(lines)


def overlap(metrics: Mapping[str, Any]) -> list[str]:
    """List the test tracks whose audio was trained on."""
    return sorted({n for s in ("sweep", "evaluate") for n in metrics.get(s, {}).get("overlap", [])})


def results_table(metrics: Mapping[str, Any]) -> Table:
    """Tabulate the test scores of the sweep's arms, of the run's model, and of any baselines."""
    entries: list[tuple[str, str, str, Mapping[str, Any]]] = []
    tuned, tested, note = metrics.get("finetune", {}), metrics.get("evaluate", {}), ""
    if sweep := metrics.get("sweep"):
        for row in sweep_rows(sweep):
            size = "all" if row["shots"] is None else str(row["shots"])
            chosen = _chosen(row) if row in sweep["table"] else ""
            entries.append((ARM_NAMES[row["arm"]], size, chosen, row))
        note = _sweep_note(sweep)
    elif tuned.get("validation_tracks") or tested.get("tracks"):
        learned = str(len(tuned["tracks"])) if tuned else ""
        entries.append(("model", learned, "", tuned | tested.get("mean", {})))
        counted = tested.get("counted", len(tested.get("tracks", [])))
        note = f"{counted} test and {tuned.get('validation_tracks', 0)} validation tracks."
    scored = sweep or tested
    groups = scored.get("apart", {})
    for why in (why for why, group in groups.items() if "mean" in group and not sweep):
        entries.append((f"({standing.APART_NAMES[why]})", "", "", groups[why]["mean"]))
    notes = [note, *standing.apart_notes(groups)]
    if "apart" not in scored and (heard := overlap(metrics)):  # as earlier releases scored it
        notes.append(f"The audio of {len(heard)} test tracks was used in training.")
    notes += standing.labelled_notes(tested.get("labelled", {}))
    note = "\n".join([*notes, *standing.error_notes(tested.get("error_kinds", {}))])
    names, known = SCORE_NAMES, {key for entry in entries for key in entry[3]}
    if "accuracy2" in known and "f1" not in known:
        names = {"val_score": names["val_score"], **TEMPO_NAMES}
    for name, scores in metrics.get("baselines", {}).items():
        entries.append((name, "", "", scores))
        if own := scores.get("overlap"):
            note += f"\n{name} heard {len(own)} test tracks in training."
    rows = [[*entry[:3], *(score_cell(entry[3], key) for key in names)] for entry in entries]
    return Table(["", "tracks", "chosen", *names.values()], rows, note).trimmed()


def tracking_summary(track: Mapping[str, Any]) -> str:
    failed = f"{track['failed']} failed" + " (see failed.csv)" * bool(track["failed"])
    return (
        f"{track['tracked']} files tracked ({track['hours']:.2f} h), {track['skipped']} already "
        f"done, {failed}. The results are in {track['folder']}"
    )
