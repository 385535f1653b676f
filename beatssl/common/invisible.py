"""Characters that come along unseen when text is pasted from a web page or a document."""

import re
from unicodedata import category

ODD_SPACES = "".join(c for c in map(chr, range(0x80, 0x3001)) if category(c) == "Zs")
"""No-break, thin and wide spaces."""

_JOINERS = "\u200c\u200d"  # part of the spelling in some scripts and of emoji, never beside ASCII


def _visible(run: re.Match[str]) -> str:
    return "".join(c for c in run[0] if category(c) != "Cf" or c in _JOINERS).strip(_JOINERS)


def without_zero_width(text: str) -> str:
    """Remove format characters: zero-width spaces, soft hyphens and marks of writing direction."""
    return text if text.isascii() else re.sub(r"[^\x00-\x7f]+", _visible, text)


def trimmed(text: str) -> str:
    """Remove zero-width characters from `text`, and odd spaces from its ends."""
    return without_zero_width(text).strip(ODD_SPACES)


def as_seen(text: str) -> str:
    """Rewrite `text` as a reader would type it: with plain spaces, and nothing of zero width."""
    return re.sub(f"[{ODD_SPACES}]", " ", without_zero_width(text))
