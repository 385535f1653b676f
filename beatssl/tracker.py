"""Audio in, beats out."""

import os
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from beatssl.audio.decode import conform, read_audio
from beatssl.decoding import Beats, DecoderConfig
from beatssl.errors import ConfigError
from beatssl.features.spectrum import SILENT_RMS
from beatssl.models.model import RhythmModel
from beatssl.models.saved import load_model
from beatssl.training.loop import best_device
from beatssl.units import Array, Bpm, Samples, Seconds, Times, Uri

Audio = str | os.PathLike[str] | tuple[Any, int]

_EARSHOT: Seconds = 1.0  # a beat in silence is kept if there is sound this near on both sides
_EDGE: Seconds = 0.07


@dataclass(frozen=True)
class Rhythm:
    """Times are in seconds. A model with no downbeat head knows nothing of bars."""

    beats: Times
    positions: Array | None = None
    """Each beat's place in its bar, from 1."""

    @property
    def downbeats(self) -> Times:
        return self.beats[:0] if self.positions is None else self.beats[self.positions == 1]

    @property
    def beats_per_bar(self) -> int | None:
        return int(self.positions.max()) if self.positions is not None and len(self.beats) else None

    @property
    def bpm(self) -> Bpm | None:
        """From the mean of the intervals near the median, which is finer than a frame."""
        if len(self.beats) < 2:
            return None
        intervals = np.diff(self.beats)
        usual = np.sort(intervals)[len(intervals) // 2]
        return float(60 / intervals[np.abs(intervals - usual) <= 0.1 * usual].mean())

    def as_dict(self) -> dict[str, Any]:
        return {
            "beats": self.beats.round(3).tolist(),
            "downbeats": self.downbeats.round(3).tolist(),
            "positions": None if self.positions is None else self.positions.tolist(),
            "bpm": self.bpm and round(self.bpm, 2),
            "beats_per_bar": self.beats_per_bar,
        }


def load_tracking_model(place: Uri) -> RhythmModel:
    model = load_model(place)
    if model.head is None:
        raise ConfigError(f"{place}: has no beat head yet; run `beatssl finetune --from` it first")
    return model.to(best_device())


def _audible(times: Times, samples: Samples, rate: int) -> Array:
    """Which beats have sound around them. The decoder would tap on through silence."""
    size = round(_EDGE * rate)
    blocks = samples[: len(samples) // size * size].reshape(-1, size)
    loud = (
        np.flatnonzero(np.einsum("ij,ij->i", blocks, blocks) > size * SILENT_RMS**2) * size / rate
    )
    before = loud.searchsorted(times + _EDGE) > loud.searchsorted(times - _EARSHOT)
    after = loud.searchsorted(times + _EARSHOT) > loud.searchsorted(times - 2 * _EDGE)
    return before & after


class Tracker:
    """A beat tracker.

    >>> rhythm = Tracker.load("runs/demo")("song.mp3")  # doctest: +SKIP
    """

    def __init__(self, model: RhythmModel, decoder: DecoderConfig | None = None) -> None:
        self.model = model.eval()
        self.spec = model.spec.model_copy(update={"decoder": decoder or model.spec.decoder})

    @classmethod
    def load(cls, model: str | os.PathLike[str] | None = None, **decoder: Any) -> Self:
        """From a model folder or a run. Keywords replace settings of the model's decoder."""
        if model is None:
            raise ConfigError(
                "no model given: name a model folder or a run (`beatssl demo` makes one)"
            )
        loaded = load_tracking_model(os.fspath(model))
        return cls(loaded, loaded.spec.decoder.changed(decoder))

    def __call__(self, audio: Audio, sample_rate: int | None = None) -> Rhythm:
        """Track a file, or `(samples, sample_rate)` given as a pair or as two arguments."""
        rate = self.spec.features.sample_rate
        if isinstance(audio, str | os.PathLike):
            samples = read_audio(os.fspath(audio), rate)
        elif sample_rate is not None:
            samples = conform(audio, sample_rate, rate)
        elif isinstance(audio, tuple) and len(audio) == 2:
            samples = conform(*audio, rate)
        else:
            raise TypeError("give a path, or samples together with their sample rate")
        beats: Beats = self.spec.decode(self.model.activations(self.spec.features(samples)))
        kept = _audible(beats.times, samples, rate)
        return Rhythm(beats.times[kept], None if beats.positions is None else beats.positions[kept])
