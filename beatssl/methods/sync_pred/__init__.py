"""Synchrony prediction: Zero-Note Samba (Desblancs, Lostanlen and Hennequin 2023).

Two branches, one for the drums and one for the rest, learn to give the same curve when their
inputs are in time with each other, and different curves when one lags.
"""

from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np
from pydantic import Field

from beatssl.methods._stems import StemMethod
from beatssl.models.front_end import Features
from beatssl.pipeline.batches import Arrays

if TYPE_CHECKING:
    from beatssl.models.model import RhythmModel
    from beatssl.training.loop import Objective


class SyncPred(StemMethod):
    """An example is one clip with all of its lags, so negatives never cross workers."""

    name: Literal["sync-pred"] = "sync-pred"
    per_stem: ClassVar[bool] = True
    lags: int = Field(default=16, ge=2)
    crop_first: bool = True
    """Run the network on each crop, as published; otherwise crop its output, which is cheaper."""

    def example(self, arrays: Arrays, features: Features, rng: np.random.Generator) -> Arrays:
        length = int(len(arrays["features"]) / max(self.augment.max_rate, 1))
        level, _ = self.augment.crop(arrays["features"], length, rng)
        room = max(length - int(self.crop_seconds * features.fps), 0) + 1
        lags = rng.choice(room, self.lags, replace=room < self.lags)
        return {"features": level.astype(np.float16), "lags": lags}

    def objective(self, model: "RhythmModel") -> "Objective":
        from beatssl.methods.sync_pred.loss import Synchrony

        return Synchrony(model, self)


METHOD = SyncPred
