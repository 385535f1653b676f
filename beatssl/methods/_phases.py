"""What a method is fed from a store in each phase of its pretraining."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from beatssl.common.import_paths import Trust
from beatssl.common.units import Uri
from beatssl.models.spec import ModelSpec
from beatssl.pipeline.batches import Arrays, Segments
from beatssl.pipeline.data_stage import DataStage, RunStage, complete, run_here
from beatssl.training.config import PretrainConfig

if TYPE_CHECKING:
    from beatssl.models.model import RhythmModel
    from beatssl.store.stored import StoredSegments
    from beatssl.training.checkpoint import Checkpoints


class Training(Protocol):
    """The pretraining that a phase is about to go on with."""

    @property
    def checkpoints(self) -> "Checkpoints": ...

    def model_so_far(self) -> "RhythmModel":
        """Give a copy of the model, with the weights that it has reached."""


@dataclass(frozen=True)
class PretrainingJob:
    """The part of a job that a method's phases and data stages are handed."""

    out: Uri | None
    store: Uri | None
    audio: tuple[Uri, ...]
    seed: int
    pretrain: PretrainConfig
    spec: ModelSpec
    """That of the model which is pretrained."""
    start: Uri | None
    """The model that `from` names."""
    trusted: Trust
    """The outside code which that model may import."""


class Phases:
    """Feeds the stored segments from the first step to the last, in one phase.

    A method that changes its data as it goes, or has a data stage, subclasses this and overrides
    `begin`. `stored.train` holds the training segments, and `stored.folder` is theirs in the store.
    """

    def __init__(
        self, job: PretrainingJob, stored: "StoredSegments", run_stage: RunStage = run_here
    ) -> None:
        self.job, self.stored, self._run_stage = job, stored, run_stage

    def complete(self, stage: DataStage) -> None:
        """Run the tasks of `stage` whose files are missing, on the job's cluster."""
        complete(stage, self._run_stage)

    def survey(self) -> tuple[Sequence[Arrays], Sequence[Arrays]]:
        """Give some training segments, for the input's statistics, and the validation segments."""
        config, seed = self.job.pretrain, self.job.seed
        sample = self.stored.train.lazy_sample(config.statistics_segments, seed)
        return sample, self.stored.validation.lazy_sample(config.validation_examples, seed)

    def begin(self, step: int, task: Training) -> tuple[Segments, int]:
        """Give the segments to train on from `step`, and the step at which that phase ends.

        It is called before each phase, and when a run resumes within one. `task.model_so_far()`
        gives the model at `step`. The segments are pickled, and sent to the feeding actors.
        """
        return self.stored.train, self.job.pretrain.steps
