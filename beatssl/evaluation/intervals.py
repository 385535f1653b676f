"""Means of scores, and of paired differences, with 95 % intervals that cover tracks and seeds.

Scores come as a `(seeds, tracks)` table. Both are taken as random samples, so the variance of the
mean is the tracks' share plus the seeds' share, as in a two-way analysis of variance. The interval
is Student's, with Satterthwaite's degrees of freedom. A bootstrap would be far too narrow over
three seeds. It ends at -1 and 1, as scores and their differences do.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from beatssl.common.units import Array


class Estimate(NamedTuple):
    """Holds a mean and its 95 % interval. One track gives no interval, so its ends are None."""

    mean: float
    low: float | None
    high: float | None


class _Share(NamedTuple):
    """Holds one term of the variance of a mean, and its degrees of freedom."""

    variance: float
    freedom: int


def _shares_of_seeds(table: Array) -> list[_Share]:
    """Estimate what the seeds add to the mean's variance, beyond the noise of single tracks."""
    seeds, tracks = table.shape
    if seeds < 2 or tracks < 2:
        return []
    between = table.mean(axis=1).var(ddof=1) / seeds
    residuals = table - table.mean(axis=0) - table.mean(axis=1, keepdims=True) + table.mean()
    freedom = (seeds - 1) * (tracks - 1)
    noise = (residuals**2).sum() / freedom / table.size
    return [_Share(between, seeds - 1), _Share(-noise, freedom)] if between > noise else []


def _estimate(by_track: Array, of_seeds: Sequence[_Share]) -> Estimate:
    mean, tracks = float(by_track.mean()), len(by_track)
    if tracks < 2:
        return Estimate(mean, None, None)
    shares = [_Share(by_track.var(ddof=1) / tracks, tracks - 1), *of_seeds]
    if (variance := sum(share.variance for share in shares)) < 1e-24:
        return Estimate(mean, mean, mean)
    freedom = variance**2 / sum(share.variance**2 / share.freedom for share in shares)
    margin = float(stdtrit(max(freedom, 1), 0.975) * np.sqrt(variance))
    return Estimate(mean, max(mean - margin, -1.0), min(mean + margin, 1.0))


def mean_interval(table: Array) -> Estimate:
    """Estimate the mean of a `(seeds, tracks)` table of scores or of paired differences.

    >>> [round(value, 3) for value in mean_interval(np.array([[0.7, 0.8, 0.9]]))]
    [0.8, 0.552, 1.0]
    """
    return _estimate(table.mean(axis=0), _shares_of_seeds(table))


def difference_interval(ours: Array, theirs: Array, *, same_seeds: bool = False) -> Estimate:
    """Estimate the lead of one `(seeds, tracks)` table over another of the same tracks.

    With `same_seeds` their rows are paired too. Otherwise each side may have any number of seeds,
    and a side with one is taken as a fixed model.
    """
    if same_seeds:
        return mean_interval(ours - theirs)
    leads = ours.mean(axis=0) - theirs.mean(axis=0)
    return _estimate(leads, [*_shares_of_seeds(ours), *_shares_of_seeds(theirs)])
