"""What the pipeline and the training loop ask of a pretext task."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from pydantic import model_validator

from beatssl.common.import_paths import Named
from beatssl.models.front_end import Features
from beatssl.models.spec import HeadSpec, ModelSpec
from beatssl.pipeline.batches import Arrays
from beatssl.pipeline.view import View
from beatssl.separation import Separator

if TYPE_CHECKING:
    from beatssl.models.model import RhythmModel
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

    @classmethod
    def must_define(cls) -> tuple[str, ...]:
        return ("view", "example", "objective") if cls.pretrains else ()

    def view(self, features: Features, separator: Separator) -> View:
        """What to compute from each track."""
        raise NotImplementedError

    def example(self, arrays: Arrays, features: Features, rng: np.random.Generator) -> Arrays:
        """One training example from a segment's arrays. Shapes must not depend on the segment.

        `arrays["features"]` is `(frames, bands)` dB in float16, at `features.fps` frames a second,
        or `(frames, 2, bands)` for stems. Draw only from `rng`, so that a seeded run repeats.
        """
        raise NotImplementedError

    def objective(self, model: "RhythmModel") -> "Objective":
        """The loss on a batch of stacked examples."""
        raise NotImplementedError

    def head(self, later: HeadSpec) -> HeadSpec | None:
        """The beat head that pretraining trains, if any, given the one that fine-tuning wants."""
        return None

    def finish(self, model: "RhythmModel", segments: Sequence[Arrays]) -> None:
        """Adjust the pretrained model, given some training segments."""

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
