"""What a study's trials say: each cell's scores, and the paired differences between cells.

A cell is one variant at one amount of audio, with all its seeds.
"""

import itertools
import json
import statistics
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from beatssl.evaluation.comparison import differences, means, within
from beatssl.evaluation.scoring import mean_scores
from beatssl.evaluation.sets import POOLED
from beatssl.models.description import model_name
from beatssl.sweeps.results import Row
from beatssl.sweeps.study.trials import StudyTrial, hours_label
from beatssl.sweeps.trials import Result

_MEASURES = ("audio_hours", "parameters", "steps", "compute_minutes")


@dataclass(frozen=True)
class Cell:
    """Holds the finished trials of one variant at one amount of audio, or a starting model's."""

    first: StudyTrial
    results: dict[int, Result] = field(default_factory=dict)
    """By seed."""

    @property
    def label(self) -> str:
        if self.first.kind == "start":
            return f"the starting model {model_name(str(self.first.variant.job.start))}"
        return f"{self.first.variant.name} on {hours_label(self.first.hours)}"


def cells_of(trials: Sequence[StudyTrial], results: Mapping[str, Result]) -> list[Cell]:
    """Group the trials that have scores: starting models first, then by variant and hours."""
    cells: dict[tuple[Any, ...], Cell] = {}
    for trial in trials:
        cell = cells.setdefault((trial.kind, trial.variant.name, trial.hours), Cell(trial))
        if results[trial.name].get("tracks"):
            cell.results[trial.seed] = results[trial.name]
    return [cell for cell in cells.values() if cell.results]


def _amount(trial: StudyTrial) -> str:
    """Write the hours that were asked for as text, since a column cannot mix numbers and `all`."""
    return "all" if trial.hours == "all" else f"{trial.hours:g}"


def _series(trial: StudyTrial) -> str:
    """Name what variants that differ only in their length have in common."""
    settings = trial.variant.job.as_dict()
    del settings["out"], settings["pretrain"]["steps"]
    return json.dumps(settings)


def describe_cells(cells: Sequence[Cell], sets: Sequence[str]) -> list[Row]:
    """Give each cell's size, its scores on each set and pooled, and each seed's pooled means."""
    rows, series = [], dict[str, str]()
    for cell in cells:
        trial, results = cell.first, list(cell.results.values())
        seeds = [result["tracks"] for result in results]
        row: Row = {"cell": cell.label, "kind": trial.kind}
        if trial.kind == "training":
            row |= {
                "variant": trial.variant.name,
                "hours": _amount(trial),
                "seeds": [*cell.results],
            }
            row |= {"series": series.setdefault(_series(trial), trial.variant.name)}
            row |= {key: statistics.fmean(r[key] for r in results) for key in _MEASURES}
            row |= {"device": results[0]["device"]}
        row["scores"] = {name: means(within(seeds, name)) for name in (POOLED, *sets)}
        rows.append(row | {"by_seed": [mean_scores(tracks) for tracks in seeds]})
    return rows


def _pairs(cells: Sequence[Cell]) -> Iterator[tuple[str, Cell, Cell]]:
    """Yield each question that a study answers, with the two cells that answer it."""
    trained = [cell for cell in cells if cell.first.kind == "training"]
    groups = [list(g) for _, g in itertools.groupby(trained, lambda c: c.first.variant.name)]
    for group in groups:
        yield from (("hours", cell, group[0]) for cell in group[1:])
        yield from (("hours", more, less) for less, more in itertools.pairwise(group[1:]))
    for cell, other in itertools.permutations(trained, 2):
        wanted = (cell.first.variant.against, cell.first.hours)
        if (other.first.variant.name, other.first.hours) == wanted:
            yield "variants", cell, other
    for start, cell in itertools.product(cells, trained):
        if start.first.kind == "start" and start.first.variant.job.start == cell.first.job.start:
            yield "start", cell, start


def compare_cells(cells: Sequence[Cell], sets: Sequence[str]) -> list[Row]:
    """Give the paired differences that a study is run for, on each set and pooled.

    Each amount of audio is set against the least and the next smaller one, each variant against
    the first or the one that it names, and each cell against the model that it started from. Trials
    are paired by seed.
    """
    rows = []
    for question, cell, other in _pairs(cells):
        paired = question != "start"
        if not (seeds := [seed for seed in cell.results if seed in other.results or not paired]):
            continue
        ours = [cell.results[seed]["tracks"] for seed in seeds]
        theirs = [other.results[seed]["tracks"] for seed in (seeds if paired else other.results)]
        scores = {
            name: differences(within(ours, name), within(theirs, name), same_seeds=paired)
            for name in (POOLED, *sets)
        }
        names = {"question": question, "cell": cell.label, "other": other.label}
        rows.append(names | {"seeds": seeds, "scores": scores})
    return rows


def flattened(rows: Sequence[Row]) -> list[Row]:
    """Turn cells or comparisons into a table with a row for each set and score."""
    return [
        {key: value for key, value in row.items() if key not in ("scores", "by_seed")}
        | {"set": part, "score": name, **values}
        for row in rows
        for part, scores in row["scores"].items()
        for name, values in scores.items()
    ]


def _place(trial: StudyTrial) -> Row:
    names = {"trial": trial.name, "kind": trial.kind, "variant": trial.variant.name}
    return names | {"hours": _amount(trial), "seed": trial.seed}


def trial_rows(trials: Sequence[StudyTrial], results: Mapping[str, Result]) -> list[Row]:
    """Give a row for each trial, with its cost and its pooled means."""
    keys = ("status", "error", *_MEASURES, "seconds_a_step", "seconds")
    return [
        _place(trial)
        | {key: results[trial.name].get(key) for key in keys}
        | mean_scores(results[trial.name].get("tracks", []))
        for trial in trials
    ]


def track_rows(trials: Sequence[StudyTrial], results: Mapping[str, Result]) -> list[Row]:
    """Give a row for each track of each trial."""
    return [_place(t) | row for t in trials for row in results[t.name].get("tracks", [])]
