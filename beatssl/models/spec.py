"""What a model is made of. This is the configuration, and the JSON half of a saved model."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from beatssl.common.settings import Settings
from beatssl.common.units import Array, Bpm, Seconds
from beatssl.decoding import DecoderConfig, Hints, decode
from beatssl.decoding.texture import Texture, measure_texture
from beatssl.features.activity import Inactivity
from beatssl.models.encoders import AnyEncoder
from beatssl.models.front_end import FrontEnd
from beatssl.rhythm import Rhythm

Task = Literal["beats", "downbeats", "joint", "tempo"]
TEMPO_CLASSES = 300  # class c is c BPM

_OUTPUTS = {"beats": ("beat",), "downbeats": ("downbeat",), "joint": ("beat", "downbeat")}


_Rate = Annotated[float, Field(ge=1, le=1000)]


class HeadSpec(Settings):
    """Describes the head that turns an encoder's layers into activations, and its `task`.

    >>> HeadSpec(name="mlp", task="joint").outputs
    ('beat', 'downbeat')
    """

    name: Literal["linear", "mlp", "max"] = "linear"
    """A probe on a learned weighted sum of the layers, or the maximum of each branch's probe."""
    task: Task = "beats"
    bars_a_minute: tuple[_Rate, _Rate] = (10.0, 75.0)
    """The decoder's range when downbeats are tracked alone."""

    @property
    def outputs(self) -> tuple[str, ...]:
        """What each column of the frame-wise activations stands for."""
        return _OUTPUTS.get(self.task, ())


class ModelSpec(FrontEnd):
    """Describes a whole model: its features, separator, encoder, head and decoder.

    >>> spec = ModelSpec(features={"name": "mel"}, encoder={"name": "dilated", "width": 32})
    >>> spec.encoder.width, spec.head
    (32, None)
    """

    encoder: AnyEncoder
    head: HeadSpec | None = None
    decoder: DecoderConfig = DecoderConfig()

    @model_validator(mode="after")
    def _check_parts(self) -> Self:
        self.encoder.check(self.features.bands)
        if self.encoder.per_stem != (self.separator is not None):
            raise ValueError("a separator and encoder.per_stem go together")
        if self.head and self.head.outputs and not self.encoder.framewise:
            raise ValueError(f"a {self.encoder.name} encoder suits only finetune.head.task tempo")
        return self

    @property
    def front_end(self) -> FrontEnd:
        """The features and the separator alone, which turn audio into this model's input."""
        return FrontEnd(features=self.features, separator=self.separator)

    def decode(
        self,
        activations: Array,
        features: Array | Inactivity | None = None,
        duration: Seconds | None = None,
        texture: Texture | None = None,
        hints: Hints | None = None,
    ) -> Rhythm:
        """Turn this model's `(frames, outputs)` activations, or `(1, classes)`, into a `Rhythm`.

        Give the spectrogram that the model heard as `features`, or else its `inactivity` and its
        `texture`. Hiss and hum then get no beats, and the `flexible` decoder knows of rests, speech
        and applause. `duration` is the audio's, in seconds.

            rhythm = model.spec.decode(model.activations(features), features)
        """
        assert self.head is not None
        task, fps, nothing = self.head.task, self.features.fps, np.zeros(0)
        if task == "tempo":
            tempo, confidence = _likeliest_tempo(activations[0])
            return Rhythm(nothing, tempo=tempo, confidence=confidence)
        still = None
        if features is not None and len(features) and self.is_spectrogram:
            known = isinstance(features, Inactivity)
            resting, still = features if known else self.inactivity(np.asarray(features))
            if self.decoder.name == "flexible" or hints:  # networks imagine beats between slow ones
                activations = activations * ~resting[:, None]
                if texture is None and not known:
                    texture = measure_texture(np.asarray(features), fps)
        if task == "downbeats":
            slowest, fastest = self.head.bars_a_minute
            bars = self.decoder.changed({"min_bpm": slowest, "max_bpm": fastest})
            found = decode(activations[:, 0], fps, bars, still=still)
            return Rhythm(
                nothing, bar_lines=found.times, confidence=found.confidence, off_grid=found.off_grid
            )
        beat, *downbeat = activations.T
        found = decode(
            beat,
            fps,
            self.decoder,
            *downbeat,
            duration=duration,
            still=still,
            texture=texture,
            hints=hints,
        )
        return Rhythm(
            found.times,
            found.positions,
            strengths=found.strengths,
            confidence=found.confidence,
            off_grid=found.off_grid,
            grouping=found.grouping,
            misfit=found.misfit,
        )


def _likeliest_tempo(probabilities: Array) -> tuple[Bpm, float]:
    """Return the centre of the 8 % wide range of tempi with the most probability, and that."""
    bpm = np.arange(1, len(probabilities))
    near = probabilities[1:] * (np.abs(bpm / bpm[:, None] - 1) <= 0.04)
    best = near[near.sum(axis=1).argmax()]
    return float(best @ bpm / max(best.sum(), 1e-30)), min(float(best.sum()), 1.0)
