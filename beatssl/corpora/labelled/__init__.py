"""Labelled sets. `detection` tries each layout; those of named data sets are in `published`."""

from beatssl.corpora.labelled.loading import load_labelled
from beatssl.corpora.labelled.track import LabelledSet, LabelledTrack

__all__ = ["LabelledSet", "LabelledTrack", "load_labelled"]
