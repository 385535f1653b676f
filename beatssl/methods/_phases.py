"""What a method is fed from a store in each phase of its pretraining."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from beatssl.pipeline.batches import Arrays, Segments
from beatssl.pipeline.data_stage import DataStage, RunStage, complete, run_here

if TYPE_CHECKING:
    from beatssl.job import Job
    from beatssl.pretraining.worker import Pretraining
    from beatssl.store.stored import StoredSegments


class Phases:
    """Feeds the stored segments from the first step to the last, in one phase.

    A method that changes its data as it goes, or has a data stage, subclasses this and overrides
    `begin`. `stored.train` holds the training segments, and `stored.folder` is theirs in the store.
    """

    def __init__(
        self, job: "Job", stored: "StoredSegments", run_stage: RunStage = run_here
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

    def begin(self, step: int, task: "Pretraining") -> tuple[Segments, int]:
        """Give the segments to train on from `step`, and the step at which that phase ends.

        It is called before each phase, and when a run resumes within one. `task.model_so_far()`
        gives the model at `step`. The segments are pickled, and sent to the feeding actors.
        """
        return self.stored.train, self.job.pretrain.steps


def phases_of(job: "Job", stored: "StoredSegments", run_stage: RunStage = run_here) -> Phases:
    """Ask the job's method for its phases."""
    return job.method.phases(job, stored, run_stage)
