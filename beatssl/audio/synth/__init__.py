"""Generated music with exact beats and stems, for pretraining, the demo and the tests."""

from beatssl.audio.synth.corpus import write_corpus
from beatssl.audio.synth.improvisation import improvise
from beatssl.audio.synth.song import Song, compose

__all__ = ["Song", "compose", "improvise", "write_corpus"]
