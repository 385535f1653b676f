"""The table and the figure of `rhythm.py`."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

Results = dict[str, dict[str, Any]]

_LINES = {
    "convolutions": ("#1f6fb2", ("little", "all", "much"), ("short-much", "much")),
    "transformer": (
        "#d1711f",
        ("transformer-little", "transformer", "transformer-much"),
        ("transformer-short-much", "transformer-much"),
    ),
}


def print_table(results: Results) -> None:
    """Beat / downbeat F1 on each set and on all, the fit, and the changes from the run `all`."""
    for name, result in results.items():
        scores, sets = np.array(result["scores"]), np.array(result["sets"])
        parts = {label: scores[sets == label] for label in dict.fromkeys(sets)} | {"both": scores}
        cells = ["{} {:.3f} / {:.3f}".format(label, *rows.mean(0)) for label, rows in parts.items()]
        cells.append("fit {:.3f} / {:.3f}".format(*scores.mean(0)[2:]))
        if "all" in results:
            changes = scores - results["all"]["scores"]
            margins = 1.96 * changes.std(axis=0, ddof=1) / len(changes) ** 0.5
            cells += [f"{c:+.3f} ± {m:.3f}" for c, m in zip(changes.mean(0), margins, strict=True)]
        print(
            f"{name:22}{result.get('hours', 0):5.1f} h{result.get('seconds', 0):5.0f} s ",
            *cells,
            sep="  ",
        )


def draw(results: Results, path: Path) -> None:
    figure = Figure(figsize=(8, 3.6), layout="constrained")
    by_hours, by_compute = figure.subplots(1, 2, sharey=True)
    for label, (colour, *runs) in _LINES.items():
        for axes, names, key, unit in zip(
            (by_hours, by_compute), runs, ("hours", "seconds"), (1, 60), strict=True
        ):
            if done := [results[name] for name in names if name in results]:
                x = [result[key] / unit for result in done]
                beats, downbeats = np.mean([result["scores"] for result in done], axis=1).T[:2]
                axes.plot(x, beats, "o-", color=colour, label=f"{label}, beats")
                axes.plot(x, downbeats, "s--", color=colour, label=f"{label}, downbeats")
    if full := results.get("full"):
        heights, colour = np.mean(full["scores"], axis=0)[:2], _LINES["convolutions"][0]
        by_compute.plot([full["seconds"] / 60] * 2, heights, "*", color=colour, markersize=11)
        by_compute.annotate(
            "the whole recipe\n(3.5 hours)",
            (full["seconds"] / 60, heights.mean()),
            ha="right",
            va="center",
        )
    for axes, ticks in ((by_hours, (0.3, 1, 3, 10, 17)), (by_compute, (3, 6, 12, 25, 50))):
        if "flux" in results:
            level = np.mean(results["flux"]["scores"], axis=0)[0]
            axes.axhline(level, color="grey", linestyle=":", label="spectral flux, beats")
        axes.set_xscale("log")
        axes.set_xticks(ticks, map(str, ticks))
        axes.minorticks_off()
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.2)
    by_hours.set(
        xlabel="hours of real audio, at equal compute", ylabel="F1 on the validation clips"
    )
    by_compute.set(xlabel="minutes of one core, with 17 hours")
    figure.legend(
        *by_hours.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    figure.savefig(path, dpi=110, metadata={"Software": None})
