"""Pretext tasks. Each is one module here that defines `METHOD`, a subclass of `Method`."""

import importlib
import pkgutil

from beatssl.common.import_paths import import_class
from beatssl.common.settings import suggest
from beatssl.methods._base import Method
from beatssl.methods._phases import Phases, PretrainingJob

__all__ = ["Method", "Phases", "PretrainingJob", "method_class"]


def method_class(name: str) -> type[Method]:
    """Find the method with this name or import path; `sync-pred` is the module `sync_pred`."""
    if ":" in name or "." in name:
        return import_class(name, Method)
    modules = (module.name for module in pkgutil.iter_modules(__path__))
    known = [module.replace("_", "-") for module in modules if not module.startswith("_")]
    if name not in known:
        raise ValueError(f"unknown method '{name}'; {suggest(name, known)}")
    return importlib.import_module(f"{__name__}.{name.replace('-', '_')}").METHOD
