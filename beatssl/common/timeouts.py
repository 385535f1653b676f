"""The timeouts that environment variables set."""

import contextlib
import os

from beatssl.common.units import Seconds
from beatssl.errors import ConfigError

_LONGEST: Seconds = 7 * 24 * 3600.0


def timeout_in(variable: str, default: Seconds) -> Seconds:
    """Read a number of seconds from the environment. Raises `ConfigError` if it is none."""
    text = os.environ.get(variable) or str(default)
    with contextlib.suppress(ValueError):
        if 0 <= float(text) <= _LONGEST:
            return float(text)
    raise ConfigError(f"{variable}: '{text}' is not a number of seconds from 0 to {_LONGEST:g}")
