"""A method from outside the package: `method.name=masked_frames:MaskedFrames`."""

import numpy as np
from pydantic import Field, PositiveFloat
from torch import Tensor, nn

import beatssl


class MaskedFrames(beatssl.Method):
    """Hide short spans of the spectrogram, and predict them from the music around them."""

    segment_seconds: PositiveFloat = 6.0
    span_seconds: PositiveFloat = 0.2
    hidden_share: float = Field(default=0.3, gt=0, lt=1)

    def view(self, features: beatssl.Features, separator: beatssl.Separator) -> beatssl.View:
        return beatssl.View(features=features, segment_seconds=self.segment_seconds)

    def example(
        self, arrays: beatssl.Arrays, features: beatssl.Features, rng: np.random.Generator
    ) -> beatssl.Arrays:
        level = arrays["features"]
        span = np.arange(len(level)) // max(round(self.span_seconds * features.fps), 1)
        hidden = (rng.random(span[-1] + 1) < self.hidden_share)[span]
        return {"features": level, "hidden": hidden}

    def objective(self, model: beatssl.RhythmModel) -> beatssl.Objective:
        return Reconstruction(model)


class Reconstruction(beatssl.Objective):
    def __init__(self, model: beatssl.RhythmModel) -> None:
        super().__init__(model)
        self.predict = nn.Linear(model.encoder.width, model.spec.features.bands)

    def forward(self, batch: dict[str, Tensor]) -> dict[str, Tensor]:
        """Sums over the hidden frames. The loop divides them by `count`."""
        level, hidden = batch["features"].float(), batch["hidden"]
        masked = level.where(~hidden[..., None], level.mean(dim=1, keepdim=True))
        guess = self.predict(self.model.encoder(masked)[-1])
        errors = (guess - self.model.encoder.standardise(level)).square().mean(dim=-1)
        return {"loss": errors[hidden].sum(), "count": hidden.sum()}
