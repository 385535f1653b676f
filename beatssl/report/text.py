"""Results for the terminal."""

from collections.abc import Mapping
from typing import Any

from beatssl.common import storage
from beatssl.common.units import Uri
from beatssl.evaluation.scoring import probe_summary
from beatssl.pipeline.outcome import describe
from beatssl.report.adaptation import adaptation_summary
from beatssl.report.tables import Table, number, results_table, tracking_summary


def _render(table: Table) -> str:
    lines = [table.header, *table.rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    text = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
    return "\n".join([*text, table.note]).rstrip()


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
    if (table := results_table(metrics)).rows:
        parts.append(f"\n{_render(table)}\n")
    if run and (tuned := metrics.get("finetune")):
        parts += adaptation_summary(tuned)
        parts.append(f"Model of {len(tuned['tracks'])} tracks: {storage.join(run, 'model')}")
    if track := metrics.get("track"):
        parts.append(f"Tracking: {tracking_summary(track)}")
    if run:
        parts.append(f"Report: {storage.join(run, 'report.html')}")
    return "\n".join(parts)


def score_table(result: Mapping[str, Any]) -> str:
    rows = [[name, number(value)] for name, value in result["mean"].items()]
    return _render(
        Table(["score", "mean"], rows, f"{result['count']} tracks (split: {result['split']})")
    )
