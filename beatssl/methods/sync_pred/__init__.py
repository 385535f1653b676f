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
    """Trains two branches to tell stems that are in time from stems that lag.

    An example is one clip with all of its lags, so negatives never cross workers.
    """

    name: Literal["sync-pred"] = "sync-pred"
    per_stem: ClassVar[bool] = True
    lags: int = Field(default=16, ge=2, le=1000)
    max_lag: float | None = Field(default=None, gt=0, le=60)
    """The longest lag, in seconds. A beat or more would punish a curve for being periodic."""
    crop_first: bool = True
    """Run the network on each crop, as published; otherwise crop its output, which is cheaper."""

    def example(self, arrays: Arrays, features: Features, rng: np.random.Generator) -> Arrays:
        length = int(len(arrays["features"]) / max(self.augment.max_rate, 1))
        crop = int(self.crop_seconds * features.fps)
        room = max(length - crop, 0)
        reach = min(room, round(self.max_lag * features.fps)) if self.max_lag else room
        # Short lags leave room in the clip for several sets of crops, one after the other.
        starts = np.linspace(0, room - reach, max(length // (crop + reach), 1)).astype(int)
        draws = [rng.choice(reach + 1, self.lags, replace=reach < self.lags) for _ in starts]
        lags = starts[:, None] + np.stack(draws)
        return {"features": self.crop(arrays["features"], length, rng), "lags": lags}

    def objective(self, model: "RhythmModel") -> "Objective":
        from beatssl.methods.sync_pred.loss import Synchrony

        return Synchrony(model, self)


METHOD = SyncPred
