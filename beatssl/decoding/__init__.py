"""Turns activations into beats and bars. numba and madmom are imported by the first decode."""

from beatssl.decoding.beats import Beats
from beatssl.decoding.config import DecoderConfig
from beatssl.decoding.dispatch import decode
from beatssl.decoding.groupings import bar_metres

__all__ = ["Beats", "DecoderConfig", "bar_metres", "decode"]
