"""Self-supervised rhythm learning: unlabelled music in, a few-shot beat tracker out."""

import pkgutil
from typing import Any

import lazy_loader

from beatssl.common import installed

# Nothing is imported before its first use, so `import beatssl` waits for neither torch nor Ray.
_public, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
_module = lazy_loader.attach(__name__, [found.name for found in pkgutil.iter_modules(__path__)])[0]

# What these import only once they are at work.
_NEEDED_LATER = {"run_job": ("torch", "ray"), "suggest": ("torch",)}


def __getattr__(name: str) -> Any:
    installed.require(f"beatssl.{name}", *_NEEDED_LATER.get(name, ()))
    with installed.explaining_imports(f"beatssl.{name}"):
        return (_public if name in __all__ else _module)(name)
