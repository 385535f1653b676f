"""Self-supervised rhythm learning: unlabelled music in, a few-shot beat tracker out."""

import importlib
import importlib.util
from typing import TYPE_CHECKING, Any

from beatssl.common import installed
from beatssl.errors import (
    AccessError,
    AudioError,
    AudioWarning,
    BeatsslError,
    ConfigError,
    DataError,
    OutageError,
    TempoWarning,
)
from beatssl.version import __version__

if TYPE_CHECKING:
    from beatssl.features.augment import Augment
    from beatssl.job import Job, load_job, make_job
    from beatssl.methods import Method, Phases
    from beatssl.models.encoders import EncoderSettings
    from beatssl.models.encoders.network import Network
    from beatssl.models.front_end import Features
    from beatssl.models.model import RhythmModel
    from beatssl.models.saved import load_model
    from beatssl.models.spec import HeadSpec, ModelSpec
    from beatssl.pipeline.batches import Arrays
    from beatssl.pipeline.data_stage import DataStage
    from beatssl.pipeline.view import Piece, Segment, View
    from beatssl.rhythm import Rhythm
    from beatssl.separation import Separator
    from beatssl.store.dataset import StoreDataset, open_store
    from beatssl.suggestions import suggest
    from beatssl.tracking.tracker import Tracker
    from beatssl.training.loop import Objective
    from beatssl.workflow import run_job

__all__ = [
    "AccessError",
    "Arrays",
    "AudioError",
    "AudioWarning",
    "Augment",
    "BeatsslError",
    "ConfigError",
    "DataError",
    "DataStage",
    "EncoderSettings",
    "Features",
    "HeadSpec",
    "Job",
    "Method",
    "ModelSpec",
    "Network",
    "Objective",
    "OutageError",
    "Phases",
    "Piece",
    "Rhythm",
    "RhythmModel",
    "Segment",
    "Separator",
    "StoreDataset",
    "TempoWarning",
    "Tracker",
    "View",
    "__version__",
    "load_job",
    "load_model",
    "make_job",
    "open_store",
    "run_job",
    "suggest",
]

# Imported on first use, so that `import beatssl` waits for neither torch nor Ray.
_HOMES = {
    "Arrays": "pipeline.batches",
    "Augment": "features.augment",
    "DataStage": "pipeline.data_stage",
    "EncoderSettings": "models.encoders",
    "Features": "models.front_end",
    "HeadSpec": "models.spec",
    "Job": "job",
    "Method": "methods",
    "ModelSpec": "models.spec",
    "Network": "models.encoders.network",
    "Objective": "training.loop",
    "Phases": "methods",
    "Piece": "pipeline.view",
    "Rhythm": "rhythm",
    "RhythmModel": "models.model",
    "Segment": "pipeline.view",
    "Separator": "separation",
    "StoreDataset": "store.dataset",
    "Tracker": "tracking.tracker",
    "View": "pipeline.view",
    "load_job": "job",
    "load_model": "models.saved",
    "make_job": "job",
    "open_store": "store.dataset",
    "run_job": "workflow",
    "suggest": "suggestions",
}
# What these import only once they are at work.
_NEEDED_LATER = {"run_job": ("torch", "ray"), "suggest": ("torch",)}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        installed.require(f"beatssl.{name}", *_NEEDED_LATER.get(name, ()))
        with installed.explaining_imports(f"beatssl.{name}"):
            return getattr(importlib.import_module(f"beatssl.{_HOMES[name]}"), name)
    if name.isidentifier() and name[0] != "_" and importlib.util.find_spec(f"beatssl.{name}"):
        return importlib.import_module(f"beatssl.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
