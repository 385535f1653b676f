"""The longest and largest audio that is tracked."""

from beatssl.audio.decode import stated_seconds
from beatssl.audio.faults import reading_audio
from beatssl.common import storage
from beatssl.common.units import Seconds, Uri
from beatssl.errors import AudioError

LONGEST: Seconds = 12 * 3600.0
LARGEST = 64 * 10**9
"""Bytes. Twelve hours of 24-bit stereo at 192 kHz are 50 GB."""

_SPARE: Seconds = 1.0  # an encoder pads a recording that is exactly as long as the limit


def check_length(name: str, seconds: Seconds) -> None:
    """Raise `AudioError` if audio known to last at least `seconds` is too long."""
    if seconds > LONGEST + _SPARE:
        raise AudioError(name, "too long", f"over the limit of {LONGEST / 3600:g} hours; split it")


def check_file(uri: Uri) -> None:
    """Raise `AudioError` if a file's size or header is beyond the limits. Nothing is decoded."""
    with reading_audio(uri):
        size = storage.stat(storage.absolute(uri)).size
    if size > LARGEST:
        detail = f"{size / 1e9:.1f} GB, over the limit of {LARGEST / 1e9:g} GB"
        raise AudioError(uri, "too large", detail)
    check_length(uri, stated_seconds(uri, exact_above=LONGEST))
