"""Audio in, beats out."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

from beatssl.audio import silence
from beatssl.audio.envelope import Envelope
from beatssl.common.import_paths import Trust
from beatssl.common.units import Array, Bpm, Uri
from beatssl.decoding import Beats
from beatssl.decoding.edges import with_edge_beats
from beatssl.decoding.kernels import compilation_postponed
from beatssl.errors import ConfigError
from beatssl.models.description import BUNDLED
from beatssl.models.listening import Audio, as_source, listen
from beatssl.models.model import RhythmModel
from beatssl.models.saved import load_model
from beatssl.models.spec import ModelSpec
from beatssl.rhythm import Rhythm
from beatssl.separation.base import Source
from beatssl.training.loop import best_device


def load_tracking_model(place: Uri, trust_code: Trust = False) -> RhythmModel:
    model = load_model(place, trust_code=trust_code)
    if model.head is None:
        raise ConfigError(f"{place}: has no head yet; run `beatssl finetune --from` it first")
    return model.to(best_device())


def _without_silence(rhythm: Rhythm, envelope: Envelope) -> Rhythm:
    """Only the beats that have sound around them. The decoder would tap on through silence."""
    kept = silence.audible(rhythm.beats, envelope)
    positions, bar_lines = rhythm.positions, rhythm.bar_lines
    return Rhythm(
        rhythm.beats[kept],
        None if positions is None else positions[kept],
        None if bar_lines is None else bar_lines[silence.audible(bar_lines, envelope)],
        None if silence.is_silent(envelope) else rhythm.tempo,
        envelope.seconds,
    )


class Tracker:
    """Finds beats, downbeats and tempo: `Tracker.load()("song.mp3")`."""

    def __init__(self, model: RhythmModel, spec: ModelSpec | None = None) -> None:
        self.model = model.eval()
        self.spec = spec or model.spec
        self.isolate = False
        """Whether files are decoded in a child process."""

    @classmethod
    def load(
        cls,
        model: str | os.PathLike[str] | None = None,
        *,
        min_bpm: Bpm | None = None,
        max_bpm: Bpm | None = None,
        beats_per_bar: int | Sequence[int] | None = None,
        separator: Any = None,
        trust_code: Trust = False,
        **decoder: Any,
    ) -> Self:
        """From a model folder or a run; by default, the bundled model.

        `min_bpm` and `max_bpm` bound the tempo, and `beats_per_bar` gives the bar lengths to
        choose from. `separator` replaces that of a model which hears stems. `trust_code`
        lets the model import an encoder from outside the package. Other keywords
        replace further settings of the model's decoder.
        """
        named = {"min_bpm": min_bpm, "max_bpm": max_bpm, "beats_per_bar": beats_per_bar}
        decoder |= {key: value for key, value in named.items() if value is not None}
        loaded = load_tracking_model(BUNDLED if model is None else os.fspath(model), trust_code)
        changes = {"decoder": loaded.spec.decoder.overridden(decoder)}
        return cls(
            loaded, loaded.spec.changed(changes | ({"separator": separator} if separator else {}))
        )

    def activations(self, audio: Audio, sample_rate: int | None = None) -> Array:
        """The `(frames, outputs)` probabilities that the decoder would read."""
        return self._listen(as_source(audio, sample_rate))[0]

    def __call__(self, audio: Audio, sample_rate: int | None = None) -> Rhythm:
        """Track a file, or `(samples, sample_rate)` given as a pair or as two arguments."""
        activations, envelope = self._listen(as_source(audio, sample_rate))
        with compilation_postponed():
            rhythm = self.spec.decode(activations)
        if self.spec.decoder.name in ("dbn", "madmom"):  # these keep a pulse from end to end
            whole = with_edge_beats(Beats(rhythm.beats, rhythm.positions), envelope.seconds)
            rhythm = replace(rhythm, beats=whole.times, positions=whole.positions)
        return _without_silence(rhythm, envelope)

    def _listen(self, source: Source) -> tuple[Array, Envelope]:
        features, envelope = listen(self.spec, source, isolate=self.isolate)
        return self.model.activations(features), envelope
