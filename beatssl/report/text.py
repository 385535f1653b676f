"""Results for the terminal."""

from collections.abc import Mapping
from typing import Any

from beatssl.common import storage
from beatssl.common.units import Uri
from beatssl.evaluation.scoring import probe_summary
from beatssl.pipeline.outcome import describe
from beatssl.report import standing
from beatssl.report.adaptation import adaptation_summary
from beatssl.report.study import study_text
from beatssl.report.tables import Table, number, results_table, tracking_summary


def _change_summary(change: Mapping[str, Any]) -> list[str]:
    lines = [
        f"Against {change['from']}, the model finds other beats in {change['other_beats']} of "
        f"{change['segments']} segments of the audio, and only other bars in "
        f"{change['other_bars']}."
    ]
    if before := probe_summary(change.get("probe_before", {})):
        return [f"Probe before, with {change['from']}: {before}", *lines]
    return [
        *lines,
        "To learn whether they are better, add probe=LABELLED or use `evaluate --against`.",
    ]


def summarise(metrics: Mapping[str, Any], run: Uri | None) -> str:
    parts = []
    if corpus := metrics.get("corpus"):
        parts.append(f"Corpus: {describe(corpus)}")
    if pretrain := metrics.get("pretrain"):
        loss = pretrain["val_loss"]
        validation = "" if loss is None else f", validation loss {loss:.3f}"
        parts.append(
            f"Pretraining: {pretrain['steps']} steps in {pretrain['seconds']:.0f} s{validation}"
        )
        if scores := probe_summary(pretrain["history"][-1] if pretrain.get("history") else {}):
            parts.append(f"Probe: {scores}")
        parts += _change_summary(pretrain["change"]) if "change" in pretrain else []
    if (table := results_table(metrics)).rows:
        parts.append(f"\n{table.text()}\n")
    if study := metrics.get("study"):
        parts.append(f"\n{study_text(study)}\n")
    if run and (tuned := metrics.get("finetune")):
        parts += adaptation_summary(tuned)
        parts.append(f"Model of {len(tuned['tracks'])} tracks: {storage.join(run, 'model')}")
    if track := metrics.get("track"):
        parts.append(f"Tracking: {tracking_summary(track)}")
    if run:
        parts.append(f"Report: {storage.join(run, 'report.html')}")
    return "\n".join(parts)


def score_table(result: Mapping[str, Any]) -> str:
    """Tabulate the mean scores of one model on one set."""
    groups = {why: group for why, group in result["apart"].items() if "mean" in group}
    means = [result["mean"], *(group["mean"] for group in groups.values())]
    names = dict.fromkeys(name for mean in means for name in mean)
    rows = [[name, *(number(mean.get(name)) or "-" for mean in means)] for name in names]
    options = result["split"] + ("" if result["trimmed"] else ", untrimmed")
    of_all = f" of {result['count']}" * (result["counted"] != result["count"])
    notes = [f"{result['counted']}{of_all} tracks (split: {options})"]
    notes += standing.apart_notes(result["apart"])
    notes += standing.labelled_notes({result["set"]: result["labelled"]})
    notes += standing.error_notes(result["error_kinds"])
    return Table(["score", "mean", *groups], rows, "\n".join(notes)).text()
