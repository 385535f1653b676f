"""Audio in, beats out."""

import os
from typing import Any, Self

import numpy as np

from beatssl.errors import ConfigError
from beatssl.features.spectrum import SILENT_RMS
from beatssl.models.model import RhythmModel
from beatssl.models.saved import load_model
from beatssl.models.spec import ModelSpec
from beatssl.rhythm import Rhythm
from beatssl.separation.base import Source
from beatssl.training.loop import best_device
from beatssl.units import Array, Samples, Seconds, Times, Uri

Audio = str | os.PathLike[str] | tuple[Any, int]

_EARSHOT: Seconds = 1.0  # a beat in silence is kept if there is sound this near on both sides
_EDGE: Seconds = 0.07


def load_tracking_model(place: Uri) -> RhythmModel:
    model = load_model(place)
    if model.head is None:
        raise ConfigError(f"{place}: has no head yet; run `beatssl finetune --from` it first")
    return model.to(best_device())


def _without_silence(rhythm: Rhythm, samples: Samples, rate: int) -> Rhythm:
    """Only the beats that have sound around them. The decoder would tap on through silence."""
    size = round(_EDGE * rate)
    blocks = samples[: len(samples) // size * size].reshape(-1, size)
    loud = (
        np.flatnonzero(np.einsum("ij,ij->i", blocks, blocks) > size * SILENT_RMS**2) * size / rate
    )

    def audible(times: Times) -> Array:
        before = loud.searchsorted(times + _EDGE) > loud.searchsorted(times - _EARSHOT)
        return before & (loud.searchsorted(times + _EARSHOT) > loud.searchsorted(times - 2 * _EDGE))

    kept, positions, bar_lines = audible(rhythm.beats), rhythm.positions, rhythm.bar_lines
    return Rhythm(
        rhythm.beats[kept],
        None if positions is None else positions[kept],
        None if bar_lines is None else bar_lines[audible(bar_lines)],
        rhythm.tempo if len(loud) else None,
    )


def _source(audio: Audio, sample_rate: int | None) -> Source:
    if isinstance(audio, str | os.PathLike):
        return os.fspath(audio)
    if sample_rate is not None:
        return audio, sample_rate
    if isinstance(audio, tuple) and len(audio) == 2:
        return audio
    raise TypeError("give a path, or samples together with their sample rate")


class Tracker:
    """Finds beats, downbeats and tempo: `Tracker.load("runs/demo")("song.mp3")`."""

    def __init__(self, model: RhythmModel, spec: ModelSpec | None = None) -> None:
        self.model = model.eval()
        self.spec = spec or model.spec

    @classmethod
    def load(
        cls, model: str | os.PathLike[str] | None = None, *, separator: Any = None, **decoder: Any
    ) -> Self:
        """From a model folder or a run.

        `separator` replaces that of a model which hears stems. Other keywords replace settings of
        the model's decoder.
        """
        if model is None:
            raise ConfigError(
                "no model given: name a model folder or a run (`beatssl demo` makes one)"
            )
        loaded = load_tracking_model(os.fspath(model))
        changes = {"decoder": loaded.spec.decoder.changed(decoder)}
        return cls(
            loaded, loaded.spec.changed(changes | ({"separator": separator} if separator else {}))
        )

    def activations(self, audio: Audio, sample_rate: int | None = None) -> Array:
        """The `(frames, outputs)` probabilities that the decoder would read."""
        samples = self.spec.read(_source(audio, sample_rate))
        return self.model.activations(self.spec.spectrogram(samples))

    def __call__(self, audio: Audio, sample_rate: int | None = None) -> Rhythm:
        """Track a file, or `(samples, sample_rate)` given as a pair or as two arguments."""
        samples = self.spec.read(_source(audio, sample_rate))
        rhythm = self.spec.decode(self.model.activations(self.spec.spectrogram(samples)))
        mixture = samples if samples.ndim == 1 else samples.sum(axis=0)
        return _without_silence(rhythm, mixture, self.spec.features.sample_rate)
