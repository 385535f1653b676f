"""What a file's headers say: its format, and whether its end is missing.

PyAV 18 cannot do this. It reads a WAV, Vorbis or Opus download that broke off at 60 % as a whole,
shorter recording, passes over a damaged Ogg page in silence, and fails on two Ogg files of
different rates that were joined with `cat`. tests/audio/test_timeline.py makes these files.
"""

from beatssl.audio.containers.identify import Container, identify

__all__ = ["Container", "identify"]
