"""SMC: `SMC_MIREX_Audio/SMC_001.wav` and `SMC_MIREX_Annotations/SMC_001_2_1_1_a.txt`."""

import re
from collections.abc import Sequence

from beatssl.corpora.labelled.published.layout import LabelledLayout, bare_name


def _track_name(path: str) -> str | None:
    match = re.fullmatch(r"smc_(\d{3})(_\d\w*)?", bare_name(path), re.IGNORECASE)
    return f"smc_{match[1]}" if match else None


def _revised(labels: Sequence[str]) -> Sequence[str]:
    return [label for label in labels if "Annotations_05_08_2014/" in label] or labels


LAYOUT = LabelledLayout("smc", _track_name, labels=r"\.(txt|beats|bpm)$", choose=_revised)
