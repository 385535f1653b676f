"""Harmonix: `dataset/beats_and_downbeats/0001_12step.txt`, with tempi in `metadata.csv`."""

import re

from beatssl.corpora.labelled.published.layout import LabelledLayout, bare_name


def _track_name(path: str) -> str | None:
    match = re.fullmatch(r"(?:harmonix_)?(\d{4}_[^\W_]+)", bare_name(path))
    return match[1] if match else None


LAYOUT = LabelledLayout(
    "harmonix",
    _track_name,
    labels=r"(^|/)beats_and_downbeats/[^/]+\.txt$",
    tempo_table=r"(^|/)dataset/metadata\.csv$",
)
