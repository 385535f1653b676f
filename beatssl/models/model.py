"""An encoder with an optional head, and inference over audio of any length."""

import numpy as np
import torch
from torch import Tensor, nn

from beatssl.common.units import Array, Seconds
from beatssl.models.encoder import Encoder
from beatssl.models.heads import TempoHead, build_head, inherit
from beatssl.models.spec import ModelSpec

WHOLE_UP_TO: Seconds = 45.0
CHUNK: Seconds = 20.0
OVERLAP: Seconds = 5.0


class RhythmModel(nn.Module):
    def __init__(self, spec: ModelSpec) -> None:
        super().__init__()
        self.spec = spec
        self.encoder = Encoder(spec)
        self.head = build_head(spec.head, self.encoder) if spec.head else None
        self.heard: set[str] = set()
        """Digests of the audio files that any stage has trained on."""
        self.labelled_tracks = 0
        """How many annotated tracks the weights have learned from."""
        self.recipe: str | None = None
        """The recipe that made it, whose fine-tuning settings suit it."""

    def respecified(self, spec: ModelSpec) -> "RhythmModel":
        """A copy with another head or decoder. The head keeps the weights that still apply."""
        model = RhythmModel(spec)
        model.encoder.load_state_dict(self.encoder.state_dict())
        if model.head and spec.head and self.head and self.spec.head:
            inherit(model.head, spec.head, self.head, self.spec.head)
        model.heard, model.labelled_tracks = set(self.heard), self.labelled_tracks
        model.recipe = self.recipe
        return model

    def forward(self, features: Tensor) -> Tensor:
        """`(batch, frames, outputs)` logits of a batch of spectrograms."""
        assert self.head is not None, "this model has no head"
        return self.head(self.encoder(features))

    @torch.inference_mode()
    def activations(self, features: Array) -> Array:
        """`(frames, outputs)` probabilities for one track, or `(1, classes)` of its tempo.

        A long track goes through in cross-faded chunks.
        """
        fps, length = self.spec.features.fps, len(features)
        if length <= WHOLE_UP_TO * fps:
            return self._probabilities(features)
        size, overlap = round(CHUNK * fps), round(OVERLAP * fps)
        frame = np.arange(1, size + 1, dtype=np.float32)[:, None]
        fade = np.minimum(np.minimum(frame, frame[::-1]), overlap)
        starts = [*range(0, length - size, size - overlap), length - size]
        chunks = [self._probabilities(features[start : start + size]) for start in starts]
        if isinstance(self.head, TempoHead):
            return np.mean(chunks, axis=0)
        total = np.zeros((length, chunks[0].shape[1]), np.float32)
        weight = np.zeros((length, 1), np.float32)
        for start, chunk in zip(starts, chunks, strict=True):
            total[start : start + size] += fade * chunk
            weight[start : start + size] += fade
        return total / weight

    def _probabilities(self, features: Array) -> Array:
        batch = torch.tensor(features, device=self.encoder.standardise.mean.device)[None]
        logits = self(batch)[0].float()
        tempo = isinstance(self.head, TempoHead)
        return (logits.softmax(-1) if tempo else logits.sigmoid()).cpu().numpy()
