"""Figures as inline images."""

import base64
import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from beatssl.evaluation.scoring import main_score
from beatssl.report.tables import ARM_NAMES, SCORE_NAMES, TEMPO_NAMES, validation_note

# Beat F1 on all of GTZAN: Desblancs et al. 2023 by labelled tracks, and Gagneré et al. 2024.
_ZERO_NOTE_SAMBA = {1: 0.820, 4: 0.791, 16: 0.831, 96: 0.850}
_PULSE_CONTRAST = 0.876
COLOURS = {"pretrained": "#1f6fb2", "scratch": "#d1711f", "spectral-flux": "#5a6472"}


def _figure(x: str, y: str) -> tuple[Figure, Any]:
    figure = Figure(figsize=(7, 3), layout="constrained")
    axes = figure.subplots()
    axes.set(xlabel=x, ylabel=y)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.2)
    return figure, axes


def data_uri(data: bytes, kind: str) -> str:
    return f"data:{kind};base64,{base64.b64encode(data).decode()}"


def image(figure: Figure, description: str) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    return f'<img alt="{description}" src="{data_uri(buffer.getvalue(), "image/png")}">'


def curves(history: Sequence[Mapping[str, float]], labels: Mapping[str, str], y: str) -> str:
    """Draw a line against the step for each key of `labels` that the history has."""
    figure, axes = _figure("step", y)
    for key, label in labels.items():
        if points := [(record["step"], record[key]) for record in history if key in record]:
            axes.plot(
                *zip(*points, strict=True), label=label, marker="." if len(points) < 30 else ""
            )
    figure.legend(frameon=False, fontsize=8, loc="outside lower center", ncols=4)
    return image(figure, f"{y} against training step")


def finetuning(history: Sequence[Mapping[str, float]], parts: Sequence[Mapping[str, Any]]) -> str:
    """Draw the loss of each part of a fine-tuning, such as a fold, against its own steps."""
    figure, axes = _figure("step", "training loss")
    first = 0
    for part in parts:
        own = [record for record in history if first < record["step"] <= part["last_step"]]
        name = part["name"].replace("-", " ").replace(" student", ", student") or "all tracks"
        steps, losses = [r["step"] - first for r in own], [r["loss"] for r in own]
        axes.plot(steps, losses, label=name, marker="." if len(own) < 30 else "")
        first = part["last_step"]
    figure.legend(frameon=False, fontsize=8, loc="outside lower center", ncols=3)
    return image(figure, "the loss of each run against its steps")


def few_shot(table: Sequence[Mapping[str, Any]], baselines: Mapping[str, Any]) -> str:
    """Draw each arm's mean and deviation over draws against the number of labelled tracks.

    Beat F1 is shown beside the published figures. What is known only for zero tracks, and the
    starting model, are drawn across the plot.
    """
    trained = next(row for row in table if row["shots"])
    score = main_score(trained)
    figure, axes = _figure("labelled tracks", f"test {(SCORE_NAMES | TEMPO_NAMES)[score]}")
    for arm, colour in COLOURS.items():
        if rows := [row for row in table if row["arm"] == arm]:
            shots, mean = [row["shots"] for row in rows], np.array([row[score] for row in rows])
            spread = np.array([row[f"{score}_std"] or 0 for row in rows])
            axes.plot(shots, mean, "o-", color=colour, label=ARM_NAMES[arm])
            if shots == [0] or (shots[0] == 0 and arm == "pretrained"):
                axes.axhline(mean[0], color=colour, linewidth=0.6)
            axes.fill_between(shots, mean - spread, mean + spread, color=colour, alpha=0.2, lw=0)
    for name, scores in baselines.items():
        if score in scores:
            axes.axhline(scores[score], color="grey", linestyle=":", label=name)
    if score == "f1":
        label = "Zero-Note Samba on GTZAN, published"
        axes.plot(
            _ZERO_NOTE_SAMBA.keys(), _ZERO_NOTE_SAMBA.values(), "x--", color="#4b8b5a", label=label
        )
        label = "pulse contrast on GTZAN, fitted on five other sets, published"
        axes.axhline(_PULSE_CONTRAST, color="#7a5ba6", linestyle="--", linewidth=1, label=label)
    ticks = sorted({row["shots"] for row in table}.union(_ZERO_NOTE_SAMBA if score == "f1" else ()))
    axes.set_xscale("symlog", base=2, linthresh=1, linscale=0.5)
    axes.set_xlim(ticks[0] - 0.2, ticks[-1] * 1.15)
    axes.set_title(validation_note(trained), fontsize=9, loc="left")
    axes.set_xticks(ticks, [str(tick) for tick in ticks])
    figure.set_figheight(3.6)
    figure.legend(frameon=False, fontsize=8, loc="outside lower center", ncols=2)
    return image(figure, "test score against the number of labelled tracks")


def corpus(counts: Mapping[str, int]) -> str:
    figure, axes = _figure("files", "")
    figure.set_figheight(0.7 + 0.3 * len(counts))
    colours = [COLOURS["pretrained"], *["#9aa3ae"] * (len(counts) - 1)]
    axes.bar_label(axes.barh(list(counts), list(counts.values()), color=colours), padding=3)
    axes.invert_yaxis()
    axes.grid(False)
    return image(figure, "where the corpus went")
