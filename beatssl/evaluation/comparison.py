"""Summaries of several models' scores on several sets, and paired differences between them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from beatssl.common.units import Array
from beatssl.evaluation.intervals import difference_interval, mean_interval
from beatssl.evaluation.scoring import counts, mean_scores
from beatssl.evaluation.sets import POOLED, ScoredSet

Rows = Sequence[Mapping[str, Any]]
"""One model's scores, with a row for each track that also names its `set` and its `audio`."""
Seeds = Sequence[Rows]
"""The scores of the models that one recipe gave with different seeds."""


def within(seeds: Seeds, name: str) -> Seeds:
    """Keep the rows of one set, or of all if `name` is `POOLED`."""
    return [[row for row in rows if name in (POOLED, row["set"])] for rows in seeds]


def _tables(seeds: Seeds) -> Iterator[tuple[str, Array]]:
    """Yield each score with its `(seeds, tracks)` table, over the tracks that all have it for."""
    for name in mean_scores(seeds[0]):
        known = [
            {row["audio"]: row[name] for row in rows if name in row and counts(row)}
            for rows in seeds
        ]
        if tracks := [audio for audio in known[0] if all(audio in other for other in known)]:
            yield name, np.array([[scores[audio] for audio in tracks] for scores in known])


def means(seeds: Seeds) -> dict[str, dict[str, Any]]:
    """Give each score's `mean` over seeds and tracks, with the `low` and `high` of its interval."""
    return {name: _mean(table) for name, table in _tables(seeds)}


def _mean(table: Array) -> dict[str, Any]:
    mean, low, high = mean_interval(table)
    return {"mean": mean, "low": low and max(low, 0.0), "high": high, "tracks": table.shape[1]}


def differences(ours: Seeds, theirs: Seeds, *, same_seeds: bool = False) -> dict[str, Any]:
    """Give the paired lead of `ours` in each score that both sides have.

    Each has the two sides' means as `model` and `against`, the `difference`, the `low` and `high`
    of its interval, and whether that leaves out 0, as `beyond_chance`.
    """
    found = {}
    for name, table in _tables([*ours, *theirs]):
        first, second = table[: len(ours)], table[len(ours) :]
        lead, low, high = difference_interval(first, second, same_seeds=same_seeds)
        found[name] = {
            "model": float(first.mean()),
            "against": float(second.mean()),
            "difference": lead,
            "low": low,
            "high": high,
            "beyond_chance": low is not None and high is not None and (low > 0 or high < 0),
            "tracks": table.shape[1],
        }
    return found


def compare(sets: Sequence[ScoredSet], ours: Seeds, theirs: Seeds = ()) -> dict[str, Any]:
    """Summarise the scores of each of the `sets` and of all `pooled`, where each track counts once.

    The `scores` of each are those of `differences` if there are `theirs`, and else of `means`.
    `by_model` has the `means` of each model in turn, over the same tracks.
    """

    def part(name: str) -> dict[str, Any]:
        own, others = within(ours, name), within(theirs, name)
        tables = dict(_tables([*own, *others]))
        each = range(len(own) + len(others))
        return {
            "scores": differences(own, others) if theirs else means(own),
            "by_model": [{k: _mean(table[[n]]) for k, table in tables.items()} for n in each],
        }

    return {
        "sets": [found.describe() | part(found.name) for found in sets],
        POOLED: {"count": sum(len(found.tracks) for found in sets), **part(POOLED)},
    }
