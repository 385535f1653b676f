"""Labelled sets. A new layout is a file with `has_layout` and `pair`, listed in `loading`."""

from beatssl.corpora.labelled.loading import load_labelled
from beatssl.corpora.labelled.track import LabelledSet, LabelledTrack

__all__ = ["LabelledSet", "LabelledTrack", "load_labelled"]
