"""In words: which tracks stand apart from a mean, the kinds of error, and how much is labelled."""

from collections.abc import Mapping, Sequence
from typing import Any

from beatssl.corpora.labelled.drafts import ACCEPTING

APART_NAMES = {
    "heard": "heard in training",
    "draft": "drafts that nobody accepted",
    "too_short": "too short for some score",
}
_ADVICE = {
    "draft": f"; {ACCEPTING}",
    "too_short": "; `evaluate FOLDER:untrimmed` scores the first 5 s too",
}
_NAMED = 5


def _some(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMED} more" if names[_NAMED:] else ""
    return ", ".join(names[:_NAMED]) + more


def apart_notes(apart: Mapping[str, Any]) -> list[str]:
    """Give a line for each group of tracks that a mean leaves out."""
    return [
        f"Not counted, {APART_NAMES[why]}: {len(group['tracks'])} "
        f"({_some(group['tracks'])}){_ADVICE.get(why, '')}."
        for why, group in apart.items()
    ]


def error_notes(kinds: Mapping[str, int], of: str = "") -> list[str]:
    counts = ", ".join(f"{count} {kind}" for kind, count in kinds.items())
    return [f"Tracks with errors{of}: {counts}."] if kinds else []


def labelled_notes(shares: Mapping[str, float]) -> list[str]:
    """Say how much of each set is labelled, unless all of it is."""
    return [
        f"{name}: {100 * share:.0f} % of the audio is labelled, and only that is scored."
        for name, share in shares.items()
        if share < 0.995
    ]
