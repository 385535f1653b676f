"""A study's results, as tables and in words."""

from collections.abc import Mapping
from typing import Any

from beatssl.report import standing
from beatssl.report.comparison import headline_names, interval, set_label, verdict
from beatssl.report.tables import Table, number

_QUESTIONS = {
    "hours": "What more audio gives",
    "variants": "What the variants give",
    "start": "What further training gives",
}


def score_names(study: Mapping[str, Any]) -> dict[str, str]:
    """Name the scores that the study is judged by."""
    return headline_names({k: None for cell in study["cells"] for k in cell["scores"]["pooled"]})


def compute_unit(study: Mapping[str, Any]) -> str:
    """Name the unit of compute, such as `core minutes`."""
    devices = {cell["device"] for cell in study["cells"] if "device" in cell}
    return f"{' or '.join(sorted(devices))} minutes"


def cells_table(study: Mapping[str, Any]) -> Table:
    """Tabulate each cell's size, its pooled means, and its means on each set."""
    names, sets, rows = score_names(study), study["sets"], []
    apart = [part["set"] for part in sets] if sets[1:] else []
    for cell in study["cells"]:
        size = [""] * 4
        if cell["kind"] == "training":
            size = [f"{cell['audio_hours']:.4g}", str(len(cell["seeds"])), f"{cell['steps']:.0f}"]
            size.append(f"{cell['compute_minutes']:.4g}")
        pooled = [number(cell["scores"]["pooled"].get(key, {}).get("mean")) for key in names]
        each = (cell["scores"][name] for name in apart)
        parts = [" / ".join(number(s[key]["mean"]) for key in names if key in s) for s in each]
        rows.append([cell["cell"], *size, *pooled, *parts])
    counts = ", ".join(f"{part['count']} of {set_label(part)}" for part in sets)
    note = f"Means over seeds and over the pooled tracks: {counts}."
    notes = standing.apart_notes(study.get("apart", {}))
    shares = {part["set"]: part.get("labelled", 1.0) for part in sets}
    note = "\n".join([note, *notes, *standing.labelled_notes(shares)])
    if study["overlap"] and "apart" not in study:  # as earlier releases scored it
        note += f"\nA starting model was trained on the audio of {len(study['overlap'])} of them."
    if study["failed"]:
        note += f"\nThese trials failed, and are left out: {', '.join(study['failed'])}."
    header = ["", "hours", "seeds", "steps", compute_unit(study), *names.values(), *apart]
    return Table(header, rows, note)


def findings(study: Mapping[str, Any]) -> dict[str, list[str]]:
    """Say of each comparison whether it is beyond chance, under the question that it answers."""
    said: dict[str, list[str]] = {}
    for row in study["comparisons"]:
        sentence = verdict(row["cell"], row["other"], row["scores"]["pooled"])
        if len(row["seeds"]) == 1:
            sentence += " That is of one seed, and another may differ by more."
        said.setdefault(_QUESTIONS[row["question"]], []).append(sentence)
    return said


INTERVALS = (
    "Each difference is paired, and is followed by its 95 % interval over tracks and seeds. "
    "Of comparisons that have no true difference, one in twenty is beyond chance all the same."
)


def differences_table(study: Mapping[str, Any]) -> Table:
    """Tabulate each comparison on each set."""
    names, rows = score_names(study), []
    for row in study["comparisons"]:
        for part in study["sets"]:
            scores = (row["scores"][part["set"]].get(key) for key in names)
            cells = [
                f"{s['difference']:+.3f} ({interval(s)}){' *' * s['beyond_chance']}" if s else ""
                for s in scores
            ]
            rows.append([row["cell"], row["other"], part["set"], *cells])
    return Table(["", "against", "set", *names.values()], rows, "* marks those beyond chance.")


def study_text(study: Mapping[str, Any]) -> str:
    """Write a study's table and its findings for the terminal."""
    said = ["\n  ".join([f"{title}:", *lines]) for title, lines in findings(study).items()]
    return "\n\n".join([cells_table(study).text(), *said, *([INTERVALS] if said else [])])
