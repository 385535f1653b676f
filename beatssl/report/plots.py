"""Figures as inline images."""

import base64
import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

COLOURS = {"pretrained": "#1f6fb2", "scratch": "#d1711f"}


def _figure(x: str, y: str) -> tuple[Figure, Any]:
    figure = Figure(figsize=(7, 3), layout="constrained")
    axes = figure.subplots()
    axes.set(xlabel=x, ylabel=y)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.2)
    return figure, axes


def image(figure: Figure, description: str) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    data = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/png;base64,{data}">'


def curves(history: Sequence[Mapping[str, float]], labels: Mapping[str, str], y: str) -> str:
    """One line against the step for each key of `labels` that the history has."""
    figure, axes = _figure("step", y)
    for key, label in labels.items():
        if points := [(record["step"], record[key]) for record in history if key in record]:
            axes.plot(
                *zip(*points, strict=True), label=label, marker="." if len(points) < 30 else ""
            )
    axes.legend(frameon=False)
    return image(figure, f"{y} against training step")


def few_shot(table: Sequence[Mapping[str, Any]], baselines: Mapping[str, Any]) -> str:
    figure, axes = _figure("labelled tracks", "test F1")
    for arm, colour in COLOURS.items():
        if rows := [row for row in table if row["arm"] == arm]:
            shots, mean = [row["shots"] for row in rows], np.array([row["f1"] for row in rows])
            spread = np.array([row["f1_std"] or 0 for row in rows])
            axes.plot(shots, mean, "o-", color=colour, label=arm)
            axes.fill_between(shots, mean - spread, mean + spread, color=colour, alpha=0.2)
    for name, scores in baselines.items():
        axes.axhline(scores["f1"], color="grey", linestyle=":", label=name)
    ticks = sorted({row["shots"] for row in table})
    axes.set_xscale("log", base=2)
    axes.set_xticks(ticks, [str(tick) for tick in ticks])
    axes.legend(frameon=False)
    return image(figure, "test F1 against the number of labelled tracks")
