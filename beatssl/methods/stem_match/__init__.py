"""Stem matching (Desblancs 2021).

One network hears each stem on its own. A song without its drums must pick those drums out of
the drums of other songs.
"""

from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np

from beatssl.methods._stems import StemMethod
from beatssl.models.front_end import Features
from beatssl.pipeline.batches import Arrays

if TYPE_CHECKING:
    from beatssl.models.model import RhythmModel
    from beatssl.training.loop import Objective


class StemMatch(StemMethod):
    name: Literal["stem-match"] = "stem-match"
    compares_examples: ClassVar[bool] = True

    def example(self, arrays: Arrays, features: Features, rng: np.random.Generator) -> Arrays:
        length = int(self.crop_seconds * features.fps)
        level = self.crop(arrays["features"], length, rng)
        return {"features": level, "song": arrays["song"]}

    def objective(self, model: "RhythmModel") -> "Objective":
        from beatssl.methods.stem_match.loss import Matching

        return Matching(model, self)


METHOD = StemMatch
