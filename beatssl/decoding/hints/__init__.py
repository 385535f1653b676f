"""Decoding with hints: beats that a user gives, which the rest of the track follows."""

from beatssl.decoding.hints.following import hinted_beats, hinted_positions
from beatssl.decoding.hints.given import Hints

__all__ = ["Hints", "hinted_beats", "hinted_positions"]
