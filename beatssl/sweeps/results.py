"""What a sweep's results say. Validation scores alone choose among them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from beatssl.evaluation.scoring import counts, main_score, mean_scores
from beatssl.sweeps.trials import Result, Trial

Row = dict[str, Any]
_RESAMPLES = 10_000


def _validation_score(trials: Sequence[Trial], results: Mapping[str, Result]) -> float | None:
    scores = [results[trial.name]["val_score"] for trial in trials]
    return None if None in scores else float(np.mean(scores))


def select(trials: Sequence[Trial], results: Mapping[str, Result]) -> list[Trial]:
    """Choose, for each arm, size and fold, the trials whose settings validate best on average.

    Folds choose apart, because one fold's validation tracks are another's test tracks.
    """
    cells: dict[tuple[Any, ...], dict[str, list[Trial]]] = defaultdict(lambda: defaultdict(list))
    for trial in trials:
        if results[trial.name]["status"] == "finished":
            cells[trial.arm, trial.splits[0].shots, trial.splits[0].fold][trial.label].append(trial)

    def merit(draws: list[Trial]) -> tuple[int, float]:
        return len(draws), _validation_score(draws, results) or 0.0

    return [trial for options in cells.values() for trial in max(options.values(), key=merit)]


def _spread(rows: Sequence[Row]) -> Row:
    """Compute each score's mean and standard deviation over the draws or folds of the rows."""
    by_run = defaultdict(list)
    for row in rows:
        by_run[row["fold"], row["draw"]].append(row)
    runs = [mean_scores(run) for run in by_run.values()]
    summary: Row = {}
    for name, mean in mean_scores(runs).items():
        values = [run[name] for run in runs if name in run]
        summary |= {
            name: mean,
            f"{name}_std": float(np.std(values, ddof=1)) if values[1:] else None,
        }
    return summary


def paired_interval(ours: Sequence[Row], theirs: Sequence[Row], seed: int) -> Row:
    """Compute the mean lead of `ours` in the main score, with a 95 % bootstrap interval.

    Rows are paired by fold, draw and track. Both the tracks and the draws are resampled.
    """
    name = main_score({key: None for row in ours for key in row})
    other = {(row["fold"], row["draw"], row["audio"]): row.get(name) for row in theirs}
    leads: dict[int, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for row in filter(counts, ours):
        if (score := other.get((row["fold"], row["draw"], row["audio"]))) is not None:
            leads[row["draw"]][row["audio"]].append(row[name] - score)
    if not leads:
        return {}
    table = np.array([[np.mean(lead) for lead in draw.values()] for draw in leads.values()])
    rng = np.random.default_rng(seed)
    draws, tracks = (rng.multinomial(n, np.full(n, 1 / n), _RESAMPLES) / n for n in table.shape)
    low, high = np.quantile(((draws @ table) * tracks).sum(axis=1), [0.025, 0.975])
    return {"lead": float(table.mean()), "lead_low": float(low), "lead_high": float(high)}


def _gain(rows: Sequence[Row], start: Sequence[Row], seed: int) -> Row:
    """Compute the gain over the starting model, which all draws share, with its interval."""
    draws = {row["draw"] for row in rows}
    interval = paired_interval(rows, [row | {"draw": d} for d in draws for row in start], seed)
    return {name.replace("lead", "gain"): value for name, value in interval.items()}


def summary_row(
    arm: str,
    shots: int | None,
    tested: Sequence[Row],
    *,
    runs: int = 1,
    settings: Sequence[Row] = (),
    validation_tracks: int = 0,
    val_score: float | None = None,
) -> Row:
    """Build one row of the results from one row for each test track of each run."""
    return {
        "arm": arm,
        "shots": shots,
        "runs": runs,
        "settings": list(settings),
        "validation_tracks": validation_tracks,
        "test_tracks": len({row["audio"] for row in tested if counts(row)}),
        "val_score": val_score,
        **_spread(tested),
    }


def tabulate(
    selected: Sequence[Trial], results: Mapping[str, Result], seed: int, start: Sequence[Row] = ()
) -> list[Row]:
    """Build the table of results, with a row for each arm and size.

    A pretrained row has its lead over scratch, if that was run, and its gain over the starting
    model, if `start` holds that model's test rows.
    """
    groups = defaultdict(list)
    for trial in selected:
        groups[trial.splits[0].shots or 0, trial.arm].append(trial)
    tested = {
        key: [row for t in group for row in results[t.name]["test"]]
        for key, group in groups.items()
    }
    table = []
    for (shots, arm), trials in sorted(groups.items()):
        rows = tested[shots, arm]
        row = summary_row(
            arm,
            shots or None,
            rows,
            runs=sum(len(trial.splits) for trial in trials),
            settings=list({trial.label: dict(trial.settings) for trial in trials}.values()),
            validation_tracks=len(trials[0].splits[0].validation),
            val_score=_validation_score(trials, results),
        )
        if arm == "pretrained":
            row |= paired_interval(rows, tested.get((shots, "scratch"), []), seed)
            row |= _gain(rows, start, seed)
        table.append(row)
    return table


def trial_rows(
    trials: Sequence[Trial], results: Mapping[str, Result], selected: Sequence[Trial]
) -> list[Row]:
    chosen, rows = {trial.name for trial in selected}, []
    for trial in trials:
        result = results[trial.name]
        outcome = {"status": result["status"], "selected": trial.name in chosen}
        outcome |= {"val_score": result.get("val_score"), "error": result.get("error")}
        rows.append(trial.describe() | outcome | _spread(result.get("test", [])))
    return rows


def track_table(selected: Sequence[Trial], results: Mapping[str, Result]) -> list[Row]:
    return [trial.describe() | row for trial in selected for row in results[trial.name]["test"]]
