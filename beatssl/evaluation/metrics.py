"""Beat-tracking scores, equal to those of `mir_eval.beat.evaluate`."""

import numpy as np

from beatssl.common.units import Seconds, Times

WARM_UP: Seconds = 5.0  # listeners need this long to start tapping, so it is not scored
_TOLERANCE: Seconds = 0.07
CONTINUITY = ("cmlc", "cmlt", "amlc", "amlt")


def f_measure(reference: Times, estimate: Times, *, trim: bool = True) -> float:
    """Compute the F-measure, in [0, 1], of beats matched one to one within 70 ms, from 5 s on.

    Both are `(beats,)`, in ascending seconds; anything else raises `ValueError`. If either has no
    beat from 5 s on, the score is 0. Without `trim`, the first 5 s count too.
    """
    return _f_measure(_trimmed(reference, "reference", trim), _trimmed(estimate, "estimated", trim))


def can_score(reference: Times) -> bool:
    """Say whether any of these beats is late enough to count. If none is, every score is 0."""
    return len(_trimmed(reference, "reference")) > 0


def beat_scores(reference: Times, estimate: Times, *, trim: bool = True) -> dict[str, float]:
    """Compute `f1`, `cmlc`, `cmlt`, `amlc` and `amlt`, each in [0, 1].

    The arguments are those of `f_measure`. The four continuity scores are 0 unless both have two
    beats that count.
    """
    reference = _trimmed(reference, "reference", trim)
    estimate = _trimmed(estimate, "estimated", trim)
    scores = {"f1": _f_measure(reference, estimate)}
    if min(len(reference), len(estimate)) < 2:
        return scores | dict.fromkeys(CONTINUITY, 0.0)

    from mir_eval.beat import continuity

    with np.errstate(all="ignore"):  # a repeated reference beat is an interval of 0
        values = continuity(reference, estimate)
    return scores | dict(zip(CONTINUITY, map(float, values), strict=True))


def _trimmed(beats: Times, role: str, trim: bool = True) -> Times:
    times = np.asarray(beats, np.float64)
    if times.ndim != 1:
        raise ValueError(f"{role} beats have shape (beats,), not {times.shape}")
    if not np.isfinite(times).all() or (times[1:] < times[:-1]).any():
        raise ValueError(f"{role} beats must be finite and in ascending order")
    return times[times.searchsorted(WARM_UP) :] if trim else times


def _f_measure(reference: Times, estimate: Times) -> float:
    # Windows are equally wide, so giving each the earliest free reference matches the most.
    firsts = reference.searchsorted(estimate - _TOLERANCE, "left").tolist()
    stops = reference.searchsorted(estimate + _TOLERANCE, "right").tolist()
    hits = free = 0
    for first, stop in zip(firsts, stops, strict=True):
        if first > free:
            free = first
        if free < stop:
            hits += 1
            free += 1
    if not hits:
        return 0.0
    precision, recall = hits / len(estimate), hits / len(reference)
    return 2 * precision * recall / (precision + recall)
