"""What the rows of one model's scores add up to, with the tracks that do not count set apart."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from beatssl.evaluation.scoring import counts, mean_scores

Rows = Sequence[Mapping[str, Any]]


def apart(rows: Rows) -> dict[str, Any]:
    """Name the `tracks` that are `heard`, a `draft` or `too_short`, with the first two's `mean`."""
    groups: dict[str, Any] = {}
    for why in ("heard", "draft"):
        if own := [{**row, "apart": None} for row in rows if row.get("apart") == why]:
            groups[why] = {"tracks": _names(own), "mean": mean_scores(own)}
    if short := [row for row in rows if row.get("too_short")]:
        groups["too_short"] = {"tracks": _names(short)}
    return groups


def error_kinds(rows: Rows) -> dict[str, int]:
    """Count the kinds of error among the tracks that count, the most frequent first."""
    kinds = (row["error_kind"] for row in rows if counts(row) and row.get("error_kind"))
    return dict(Counter(kinds).most_common())


def summary(rows: Rows) -> dict[str, Any]:
    """Give the headline `mean` of the `counted` tracks, what stands `apart`, and all `tracks`."""
    return {
        "count": len(rows),
        "counted": sum(counts(row) and bool(mean_scores([row])) for row in rows),
        "mean": mean_scores(rows),
        "apart": apart(rows),
        "error_kinds": error_kinds(rows),
        "tracks": list(rows),
    }


def _names(rows: Rows) -> list[str]:
    return list({row["audio"]: row["track"] for row in rows}.values())
