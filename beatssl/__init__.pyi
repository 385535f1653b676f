# The public names. `lazy_loader` reads this file, and imports each name on its first use.
from .errors import (
    AccessError,
    AudioError,
    AudioWarning,
    BeatsslError,
    ConfigError,
    DataError,
    HintWarning,
    LabelError,
    OutageError,
    TempoWarning,
)
from .features.augment import Augment
from .job import Job, load_job, make_job
from .methods import Method, Phases
from .models.encoders import EncoderSettings
from .models.encoders.network import Network
from .models.front_end import Features
from .models.model import RhythmModel
from .models.saved import load_model
from .models.spec import HeadSpec, ModelSpec
from .pipeline.batches import Arrays
from .pipeline.data_stage import DataStage
from .pipeline.view import Piece, Segment, View
from .rhythm import Rhythm
from .separation import Separator
from .store.dataset import StoreDataset, open_store
from .suggestions import suggest
from .tracking.tracker import Tracker
from .training.loop import Objective
from .version import __version__
from .workflow import run_job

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
    "HintWarning",
    "Job",
    "LabelError",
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
