"""Labelled sets. A new layout is a file with `has_layout` and `pair`, listed in `loading`."""

from beatssl.corpora.labelled.loading import LabelledSet, LabelledTrack, load_labelled

__all__ = ["LabelledSet", "LabelledTrack", "load_labelled"]
