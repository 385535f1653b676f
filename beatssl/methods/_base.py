"""What the pipeline and the training loop ask of a pretext task."""

from typing import TYPE_CHECKING

import numpy as np

from beatssl.models.spec import Features
from beatssl.pipeline.view import View
from beatssl.settings import Settings
from beatssl.units import Array

if TYPE_CHECKING:
    from beatssl.models.model import RhythmModel
    from beatssl.training.loop import Objective


class Method(Settings):
    """A pretext task and its settings.

    `view` and `example` run in data workers, which start faster if only `objective` imports torch.
    """

    name: str

    def view(self, features: Features) -> View:
        """What to compute from each track."""
        raise NotImplementedError

    def example(
        self, arrays: dict[str, Array], fps: float, rng: np.random.Generator
    ) -> dict[str, Array]:
        """One training example from a segment's arrays. Shapes must not depend on the segment."""
        raise NotImplementedError

    def objective(self, model: "RhythmModel") -> "Objective":
        """The loss on a batch of stacked examples."""
        raise NotImplementedError

    def trains_head(self) -> bool:
        """Whether pretraining leaves a beat head, so that the model tracks with no labels."""
        return False
