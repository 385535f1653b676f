"""Self-supervised rhythm learning: unlabelled music in, a few-shot beat tracker out."""

import importlib
from typing import TYPE_CHECKING, Any

from beatssl.common import moved
from beatssl.errors import AudioError, BeatsslError, ConfigError, DataError
from beatssl.version import __version__

if TYPE_CHECKING:
    from beatssl.rhythm import Rhythm
    from beatssl.tracker import Tracker

__all__ = [
    "AudioError",
    "BeatsslError",
    "ConfigError",
    "DataError",
    "Rhythm",
    "Tracker",
    "__version__",
]

moved.install()


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `beatssl --help` does not wait for torch.
    if name in ("Rhythm", "Tracker"):
        return getattr(importlib.import_module(f"beatssl.{name.lower()}"), name)
    return moved.old_attribute(__name__, name)
