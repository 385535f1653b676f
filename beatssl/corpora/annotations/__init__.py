"""Beat and tempo annotations, in the forms that people and their tools save them."""

from beatssl.corpora.annotations.annotation import Annotation
from beatssl.corpora.annotations.reading import read_annotation, read_hints
from beatssl.corpora.annotations.tempo import read_tempo

__all__ = ["Annotation", "read_annotation", "read_hints", "read_tempo"]
