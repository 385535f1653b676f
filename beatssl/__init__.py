"""Self-supervised rhythm learning: unlabelled music in, a few-shot beat tracker out."""

from typing import TYPE_CHECKING, Any

from beatssl.errors import AudioError, BeatsslError, ConfigError, DataError
from beatssl.version import __version__

if TYPE_CHECKING:
    from beatssl.tracker import Rhythm, Tracker

__all__ = [
    "AudioError",
    "BeatsslError",
    "ConfigError",
    "DataError",
    "Rhythm",
    "Tracker",
    "__version__",
]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `beatssl --help` does not wait for torch.
    if name in ("Rhythm", "Tracker"):
        from beatssl import tracker

        return getattr(tracker, name)
    raise AttributeError(f"module 'beatssl' has no attribute {name!r}")
