"""Why a file cannot be decoded, before its name is attached."""

from typing import Literal

Reason = Literal["empty", "truncated", "not audio", "corrupt", "unreadable"]


class Fault(Exception):
    """Raised by the header checks and decoders; `stream_audio` makes it an `AudioError`."""

    def __init__(self, reason: Reason, detail: str) -> None:
        super().__init__(reason, detail)
        self.reason = reason
        self.detail = detail


class Unsupported(Exception):
    """This decoder has produced nothing, and another may do better."""
