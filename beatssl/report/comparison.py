"""Scores on several sets, and paired differences, as tables and in words."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from beatssl.report import standing
from beatssl.report.tables import TEMPO_NAMES, Table, number

Models = Sequence[Mapping[str, Any]]

F1_NAMES = {"f1": "beat F1", "downbeat_f1": "downbeat F1"}
_NAMES = F1_NAMES | {"cmlt": "CMLt", "amlt": "AMLt"} | TEMPO_NAMES


def headline_names(scores: Mapping[str, Any]) -> dict[str, str]:
    """Name the scores that a verdict is given on: the F1 scores, or for tempo the accuracies."""
    names = F1_NAMES if F1_NAMES.keys() & scores.keys() else TEMPO_NAMES
    return {key: name for key, name in names.items() if key in scores}


def interval(score: Mapping[str, Any], form: str = "+.3f") -> str:
    """Write a score's interval as `LOW to HIGH`."""
    return "unknown" if score["low"] is None else f"{score['low']:{form}} to {score['high']:{form}}"


def verdict(subject: str, other: str, differences: Mapping[str, Any]) -> str:
    """Say in a sentence whether `subject` is ahead of `other` by more than chance."""
    clauses = []
    for key, name in headline_names(differences).items():
        score = differences[key]
        way = "better" if score["difference"] > 0 else "worse"
        finding = f"{way} beyond chance" if score["beyond_chance"] else "within chance"
        clauses.append(f"{finding} in {name} ({score['difference']:+.3f}; {interval(score)})")
    return f"Against {other}, {subject} is {' and '.join(clauses) or 'not compared'}."


def set_label(part: Mapping[str, Any]) -> str:
    """Name a set with its split, and say so if its first 5 s were scored."""
    options = [part["split"]] * (part["split"] != "all") + ["untrimmed"] * (not part["trimmed"])
    return f"{part['set']} ({', '.join(options)})" if options else str(part["set"])


def _name(model: Mapping[str, Any]) -> str:
    return str(model["model"] or model.get("estimates") or model["table"])


def _side(models: Models) -> str:
    names = list(map(_name, models))
    return f"the mean of {', '.join(names)}" if names[1:] else names[0]


def _coverage(ours: int, theirs: int) -> str:
    if max(ours, theirs) == 1:
        caveat = " Two seeds of one recipe can differ by more: repeat --model to cover seeds too."
        return f"The 95 % intervals cover the choice of tracks.{caveat * theirs}"
    fixed = " The side with one model is taken as fixed." * (min(ours, theirs) == 1)
    return f"The 95 % intervals cover the choice of tracks and of seeds.{fixed}"


def _model_rows(ours: Models, theirs: Models, scores: Models) -> Iterator[list[str]]:
    """Yield a row for each model, with its own mean in its side's column."""
    for place, (model, score) in enumerate(zip([*ours, *theirs], scores, strict=True)):
        mean, span = number(score["mean"]), interval(score, ".3f")
        sides = [mean, ""] if place < len(ours) else ["", mean]
        cells = [*sides, "", span, ""] if theirs else [mean, span]
        yield ["", f"  {_name(model)}", "", *cells]


def comparison_table(result: Mapping[str, Any]) -> Table:
    """Tabulate what `beatssl evaluate` found on several sets or for several models."""
    ours, theirs = result["models"], result["against"]
    parts = [(set_label(part), part) for part in result["sets"]]
    parts += [("pooled", result["pooled"])] if parts[1:] else []
    rows = []
    for label, part in parts:
        scores = part["scores"]
        for place, key in enumerate(key for key in _NAMES if key in scores):
            score = scores[key]
            row = ["" if place else label, _NAMES[key], str(score["tracks"])]
            if theirs:
                row += [number(score["model"]), number(score["against"])]
                row += [f"{score['difference']:+.3f}", interval(score)]
                row += ["*" * score["beyond_chance"]]
            else:
                row += [number(score["mean"]), interval(score, ".3f")]
            rows.append(row)
            if key in headline_names(scores) and (ours[1:] or theirs[1:]):
                rows += _model_rows(ours, theirs, [each[key] for each in part["by_model"]])
    columns, notes = ["mean", "95 % interval"], [_coverage(len(ours), len(theirs))]
    if theirs:
        columns = ["model", "against", "difference", "95 % interval", ""]
        told = verdict(_side(ours), _side(theirs), parts[-1][1]["scores"])
        notes = ["", f"* marks a difference that is beyond chance. {notes[0]}", told]
    notes += standing.apart_notes(ours[0]["apart"])
    notes += standing.labelled_notes({part["set"]: part["labelled"] for part in result["sets"]})
    for model in (*ours, *theirs):
        notes += standing.error_notes(model["error_kinds"], f" by {_name(model)}")
    return Table(["set", "score", "tracks", *columns], rows, "\n".join(notes))
