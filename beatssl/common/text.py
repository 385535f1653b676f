"""The one place that decodes the text files people write."""

import math
import re

from charset_normalizer import from_bytes

from beatssl.common import storage
from beatssl.common.units import Uri
from beatssl.errors import DataError

_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]


def read_text(uri: Uri, *, most_mb: int | None = None) -> str:
    """Read a text file, with plain line ends and no byte-order mark.

    It may be in UTF-8, in UTF-16 or UTF-32 with a byte-order mark, or else in Windows-1252.
    A file of more than `most_mb` megabytes is refused unread.
    """
    if most_mb and (size := storage.stat(uri).size) > most_mb * 10**6:
        raise DataError(f"{uri}: has {size / 1e6:,.0f} MB, and the limit for it is {most_mb} MB")
    # Only one character is scored, so any encoding that fits is taken. Scored in full, a short
    # UTF-8 job file with a pasted zero-width space is taken for another encoding.
    match = from_bytes(
        storage.read_bytes(uri),
        steps=1,
        chunk_size=1,
        threshold=math.inf,
        cp_isolation=_ENCODINGS,
        preemptive_behaviour=False,
    ).best()
    if match is None or "\0" in (text := str(match)):
        raise DataError(f"{uri}: has zero bytes, so it is not a text file; save it as UTF-8")
    # Files joined with `cat` carry a mark in the middle; DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    # CR CR LF is what Windows makes of one CRLF written in text mode.
    return re.sub("\r\r?\n|\r", "\n", text)
