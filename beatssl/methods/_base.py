"""What the pipeline and the training loop ask of a pretext task."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from pydantic import model_validator

from beatssl.common.import_paths import Named
from beatssl.common.units import Uri
from beatssl.methods._phases import Phases, PretrainingJob
from beatssl.models.front_end import Features
from beatssl.models.spec import HeadSpec, ModelSpec
from beatssl.pipeline.batches import Arrays
from beatssl.pipeline.data_stage import DataStage, RunStage, StageWork
from beatssl.pipeline.view import View
from beatssl.separation import Separator

if TYPE_CHECKING:
    from beatssl.models.model import RhythmModel
    from beatssl.store.stored import StoredSegments
    from beatssl.training.loop import Objective


class Method(Named):
    """A pretext task and its settings. Its fields are the keys of a job's `method` section.

    One outside the package is named by its import path: `method.name=my_package.module:MyMethod`.
    `view` and `example` run in data workers, which start faster if only `objective` imports torch.
    """

    pretrains: ClassVar[bool] = True
    per_stem: ClassVar[bool] = False
    compares_examples: ClassVar[bool] = False
    """Whether an example's loss depends on the rest of its batch, which then cannot be split."""
    keeps_best: ClassVar[bool] = True
    """Whether the validation loss chooses the checkpoint. Otherwise the last one is kept."""

    @classmethod
    def must_define(cls) -> tuple[str, ...]:
        return ("view", "example", "objective") if cls.pretrains else ()

    @classmethod
    def needs_store(cls) -> bool:
        """Say whether the audio cannot be streamed, as holds for any method with its own phases.

        A job that names no store then gets one in its run.
        """
        return cls.phases is not Method.phases

    @property
    def needs_audio(self) -> bool:
        """Whether it trains on the job's audio. If not, a job need not name any."""
        return True

    @property
    def adapts(self) -> bool:
        """Whether it is meant to go on from a model, so that a job with `from` pretrains too."""
        return False

    @property
    def teachers(self) -> Sequence[Uri]:
        """The models that it learns from, beside the one that it starts from."""
        return ()

    def check_start(self, start: ModelSpec | None) -> None:
        """Raise `ValueError` if pretraining cannot begin with this model, or with none."""

    def phases(self, job: PretrainingJob, stored: "StoredSegments", run_stage: RunStage) -> Phases:
        """Give what training is fed from the store. Pass the arguments on to a `Phases`."""
        return Phases(job, stored, run_stage)

    def data_stages(self) -> Sequence[type[DataStage]]:
        """List the kinds of stage that its phases run, so that a job can check that they fit."""
        return ()

    def stage_work(self, job: PretrainingJob, segments: float, step: int) -> Sequence[StageWork]:
        """Tell a dry run what those stages have left at `step`, with `segments` in the store."""
        return ()

    def without_audio(self) -> Self | None:
        """Give settings with which it trains on an empty store, for a study's 0 hours, or None."""
        return None

    def view(self, features: Features, separator: Separator) -> View:
        """Give the `View` that says what to compute from each track."""
        raise NotImplementedError

    def example(self, arrays: Arrays, features: Features, rng: np.random.Generator) -> Arrays:
        """Make one training example from a segment's arrays. Shapes must not depend on the segment.

        `arrays["features"]` is `(frames, bands)` dB in float16, at `features.fps` frames a second,
        or `(frames, 2, bands)` for stems. Draw only from `rng`, so that a seeded run repeats.
        """
        raise NotImplementedError

    def objective(self, model: "RhythmModel") -> "Objective":
        """Build the loss on a batch of stacked examples."""
        raise NotImplementedError

    def head(self, later: HeadSpec) -> HeadSpec | None:
        """Give the beat head that pretraining trains, if any. Fine-tuning wants `later`."""
        return None

    def finish(self, model: "RhythmModel", segments: Sequence[Arrays]) -> None:
        """Adjust the pretrained model, given some training segments."""

    def ignored(self) -> dict[str, str]:
        """Give the dotted job keys that have no effect under these settings, each with the reason.

        A job that changes one of them gets a warning.
        """
        return {}

    def check(self, spec: ModelSpec) -> None:
        """Raise `ValueError` if this model cannot be pretrained by this method."""
        if spec.encoder.per_stem != self.per_stem:
            raise ValueError(
                f"{self.name} needs encoder.per_stem to be {str(self.per_stem).lower()}"
            )


class CroppingMethod(Method):
    """A method whose examples are crops of its stored segments."""

    segment_seconds: float
    crop_seconds: float

    @model_validator(mode="after")
    def _check_crop(self) -> Self:
        if self.crop_seconds > self.segment_seconds:
            raise ValueError("crop_seconds is longer than segment_seconds")
        return self
