"""Turns activations into beats and bars. numba and madmom are imported by the first decode."""

from beatssl.decoding.beats import Beats
from beatssl.decoding.config import DecoderConfig
from beatssl.decoding.dispatch import decode
from beatssl.decoding.groupings import bar_metres
from beatssl.decoding.hints import Hints

__all__ = ["Beats", "DecoderConfig", "Hints", "bar_metres", "decode"]
