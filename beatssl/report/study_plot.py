"""The figure of a study: F1 against hours of audio and against compute."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from matplotlib.transforms import Bbox

from beatssl.report.study import compute_unit, score_names

Cell = Mapping[str, Any]
_COLOURS = ("#1f6fb2", "#d1711f", "#4b8b5a", "#7a5ba6", "#b23a48", "#2a9d9a", "#8a6d3b", "#c2569b")
_MARKERS = "osD^vP"
_LABEL_PLACES = [(x, y) for y in (0, 8, -8, 16, -16) for x in (6, -6)]  # points from the marker


def _mean(cell: Cell, score: str) -> float:
    return float(cell["scores"]["pooled"][score]["mean"])


def _amount(cell: Cell) -> float:
    return float(cell["audio_hours"] if cell["hours"] == "all" else cell["hours"])


def _points(axes: Any, cell: Cell, x: float, score: str, style: Mapping[str, Any]) -> None:
    """Draw a cell's mean, and a small dot for each of its seeds."""
    seeds = [means[score] for means in cell["by_seed"]]
    axes.plot([x] * len(seeds), seeds, ".", color=style["color"], alpha=0.45, markersize=4)
    axes.plot(x, _mean(cell, score), markersize=6, **style)


def _by_hours(axes: Any, cells: Sequence[Cell], score: str, styles: Mapping[str, Any]) -> None:
    for name, style in styles.items():
        own = [cell for cell in cells if cell["variant"] == name]
        axes.plot([*map(_amount, own)], [_mean(c, score) for c in own], label=name, **style)
        for cell in own:
            _points(axes, cell, _amount(cell), score, style)
    ticks = sorted({float(f"{_amount(cell):.3g}") for cell in cells})
    least = min(filter(None, ticks), default=1)
    axes.set_xscale("symlog", linthresh=least, linscale=0.7)  # so that 0 has a place
    axes.set_xlim(ticks[0] / 1.4 or -0.15 * least, max(ticks[-1], least) * 1.4)
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.minorticks_off()


def _by_compute(axes: Any, cells: Sequence[Cell], score: str, styles: Mapping[str, Any]) -> None:
    """Draw each cell at its compute, and join those that differ only in their length."""
    cells = sorted(cells, key=lambda cell: cell["compute_minutes"])
    for series, hours in dict.fromkeys((cell["series"], cell["hours"]) for cell in cells):
        own = [cell for cell in cells if (cell["series"], cell["hours"]) == (series, hours)]
        xs, ys = [cell["compute_minutes"] for cell in own], [_mean(cell, score) for cell in own]
        axes.plot(xs, ys, color=styles[series]["color"], linewidth=0.8, alpha=0.6)
        for cell, x in zip(own, xs, strict=True):
            _points(axes, cell, x, score, styles[cell["variant"]])
        label, colour = f"{_amount(own[-1]):.3g} h", styles[own[-1]["variant"]]["color"]
        place = {"xytext": (6, 0), "textcoords": "offset points", "va": "center"}
        axes.annotate(label, (xs[-1], ys[-1]), fontsize=7, color=colour, **place)
    low, high = cells[0]["compute_minutes"] / 1.3, cells[-1]["compute_minutes"] * 1.5
    axes.set(xscale="log", xlim=(low, high))
    marks = (1, 1.5, 2, 3, 5, 7) if high < 8 * low else (1, 2, 5) if high < 200 * low else (1,)
    axes.xaxis.set_major_locator(LogLocator(subs=marks))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, place: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())


def _spread_labels(axes: Any) -> None:
    """Move each label to the nearest place where it covers the fewest markers and other labels."""
    centres = [axes.transData.transform(label.xy) for label in axes.texts]
    taken = [Bbox([centre, centre]).padded(5) for centre in centres]

    def move(label: Any, place: tuple[int, int]) -> Bbox:
        label.set(position=place, ha="left" if place[0] > 0 else "right")
        return label.get_window_extent()

    for label in axes.texts:
        covered = [move(label, place).count_overlaps(taken) for place in _LABEL_PLACES]
        taken.append(move(label, _LABEL_PLACES[covered.index(min(covered))]))


def study_figure(study: Mapping[str, Any]) -> bytes:
    """Draw each pooled score against hours of audio and against compute, as a PNG."""
    names = score_names(study)
    trained = [cell for cell in study["cells"] if cell["kind"] == "training"]
    styles = {
        name: {"color": _COLOURS[n % len(_COLOURS)], "marker": _MARKERS[n % len(_MARKERS)]}
        for n, name in enumerate(dict.fromkeys(cell["variant"] for cell in trained))
    }
    figure = Figure(figsize=(8, 0.9 + 2.4 * len(names)), layout="constrained")
    panels = figure.subplots(len(names), 2, sharex="col", sharey="row", squeeze=False)
    for row, (score, name) in zip(panels, names.items(), strict=True):
        scored = [cell for cell in study["cells"] if score in cell["scores"]["pooled"]]
        cells = [cell for cell in scored if cell["kind"] == "training"]
        for axes, draw in zip(row, (_by_hours, _by_compute), strict=True):
            if cells:
                draw(axes, cells, score, styles)
            for n, start in enumerate(cell for cell in scored if cell["kind"] == "start"):
                line = {"color": "#5a6472", "linestyle": (":", "--", "-.")[n % 3], "linewidth": 1}
                axes.axhline(_mean(start, score), label=start["cell"], **line)
            axes.spines[["top", "right"]].set_visible(False)
            axes.grid(alpha=0.2)
        row[0].set_ylabel(name)
    panels[-1, 0].set_xlabel("hours of unlabelled audio")
    panels[-1, 1].set_xlabel(f"{compute_unit(study)} of training")
    panels[0, 0].set_title("Means over seeds; each small dot is one seed.", fontsize=9, loc="left")
    handles = panels[0, 0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    figure.draw_without_rendering()
    for axes in panels[:, 1]:
        _spread_labels(axes)
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=120, metadata={"Software": None})
    return buffer.getvalue()
