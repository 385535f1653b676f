"""An encoder with an optional head, and inference over audio of any length."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor, nn

from beatssl.common.machine import default_device
from beatssl.common.units import Array
from beatssl.errors import ConfigError
from beatssl.models.chunking import CHUNK, OVERLAP, WHOLE_UP_TO, in_chunks
from beatssl.models.encoder import Encoder
from beatssl.models.heads import TempoHead, build_head, inherit
from beatssl.models.listening import Audio, as_source, listen
from beatssl.models.spec import ModelSpec

__all__ = ["CHUNK", "OVERLAP", "WHOLE_UP_TO", "RhythmModel"]


class RhythmModel(nn.Module):
    """Joins an encoder and an optional head in a torch module. `beatssl.load_model` returns one.

    `encoder` maps `(batch, frames, bands)` dB spectrograms to a list of `encoder.depth` layers,
    each `(batch, frames, encoder.width)`. `head` maps those to logits, and may be None.
    `RhythmModel(spec)` has random weights.

    >>> spec = ModelSpec(features={"name": "mel"}, encoder={"name": "dilated"}, head={})
    >>> RhythmModel(spec)(torch.zeros(2, 100, spec.features.bands)).shape
    torch.Size([2, 100, 1])
    """

    def __init__(self, spec: ModelSpec) -> None:
        super().__init__()
        self.spec = spec
        self.encoder = Encoder(spec)
        self.head = build_head(spec.head, self.encoder) if spec.head else None
        self.heard: set[str] = set()
        """Digests of the audio files that any stage has trained on."""
        self.fingerprints: dict[str, bytes] = {}
        """By digest, the fingerprints of those files. Models of earlier releases have none."""
        self.labelled_tracks = 0
        """How many annotated tracks the weights have learned from."""
        self.recipe: str | None = None
        """The recipe that made it, whose fine-tuning settings suit it."""
        self.recipe_settings: dict[str, Any] | None = None
        """What that recipe held, if it was a file."""

    def respecified(self, spec: ModelSpec) -> "RhythmModel":
        """Return a copy with the head and decoder of `spec`. The head keeps the weights that apply.

        joint = model.respecified(model.spec.changed({"head": {"task": "joint"}}))
        """
        model = RhythmModel(spec)
        model.encoder.load_state_dict(self.encoder.state_dict())
        if model.head and spec.head and self.head and self.spec.head:
            inherit(model.head, spec.head, self.head, self.spec.head)
        model.heard, model.labelled_tracks = set(self.heard), self.labelled_tracks
        model.fingerprints = dict(self.fingerprints)
        model.recipe, model.recipe_settings = self.recipe, self.recipe_settings
        return model

    def forward(self, features: Tensor) -> Tensor:
        """Return the `(batch, frames, outputs)` logits of `(batch, frames, bands)` dB spectrograms.

        A model with no head gives its last layer, `(batch, frames, width)`.
        """
        layers = self.encoder(features)
        return layers[-1] if self.head is None else self.head(layers)

    @torch.inference_mode()
    def embed(self, audio: Audio, sample_rate: int | None = None, *, layer: int = -1) -> Array:
        """Return one layer of the encoder for a whole track, as `(frames, width)` float32.

        `audio` is what a `Tracker` takes: a file, or samples with their rate. Frame `i` lies at
        `i / model.spec.features.fps` seconds. An encoder that is not frame-wise gives one frame.
        Dropout is off, whatever mode the model is in.

            model.embed("song.mp3").mean(axis=0)  # one vector for the track
            model.embed(samples, 44100, layer=0)
        """
        if not -self.encoder.depth <= layer < self.encoder.depth:
            raise ConfigError(f"layer {layer}: the encoder has {self.encoder.depth} layers")
        features, _ = listen(self.spec, as_source(audio, sample_rate))
        modes = [(module, module.training) for module in self.modules()]
        self.eval()
        try:
            return self.layer(features, layer)
        finally:
            for module, training in modes:
                module.training = training

    @torch.inference_mode()
    def layer(self, features: Array, index: int = -1) -> Array:
        """Return layer `index`, `(frames, width)`, for a `(frames, bands)` dB spectrogram."""
        framewise = self.spec.encoder.framewise
        return self._in_chunks(features, lambda batch: self.encoder(batch)[index], framewise)

    @contextlib.contextmanager
    def on_any_gpu(self) -> Iterator[None]:
        """Move the model to a GPU for a `with` block, if this process has one, and then back."""
        home = self.encoder.standardise.mean.device
        self.to(default_device() if home.type == "cpu" else home)
        try:
            yield
        finally:
            self.to(home)

    @torch.inference_mode()
    def activations(self, features: Array) -> Array:
        """Return the `(frames, outputs)` probabilities of a `(frames, bands)` dB spectrogram.

        The columns are `spec.head.outputs`. A tempo model gives `(1, classes)`, one class a BPM.

            model.activations(model.spec.spectrogram(model.spec.read("song.mp3")))
        """
        assert self.head is not None, "this model has no head"
        if isinstance(self.head, TempoHead):
            return self._in_chunks(features, lambda batch: self(batch).float().softmax(-1), False)
        return self._in_chunks(features, lambda batch: self(batch).float().sigmoid(), True)

    def _in_chunks(
        self, features: Array, network: Callable[[Tensor], Tensor], framewise: bool
    ) -> Array:
        def apply(part: Array) -> Array:
            batch = torch.tensor(part, device=self.encoder.standardise.mean.device)[None]
            return network(batch)[0].float().cpu().numpy()

        return in_chunks(features, self.spec.features.fps, apply, framewise=framewise)
