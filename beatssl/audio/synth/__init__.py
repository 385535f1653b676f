"""Generated music with exact beats and stems, for the demo and the tests."""

from beatssl.audio.synth.corpus import write_corpus
from beatssl.audio.synth.song import Song, compose

__all__ = ["Song", "compose", "write_corpus"]
