"""Turns activations into a `Rhythm`. Tracking and all scoring go through `find_rhythm`."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from beatssl.audio import silence
from beatssl.audio.envelope import Envelope
from beatssl.common.units import Array, Times
from beatssl.decoding import Hints
from beatssl.decoding.confidence import track_confidence
from beatssl.decoding.texture import PackedTexture, measure_texture
from beatssl.features.activity import Inactivity
from beatssl.models.front_end import FrontEnd
from beatssl.models.spec import ModelSpec
from beatssl.rhythm import Rhythm


@dataclass(frozen=True)
class Cues:
    """Holds what decoding uses of a track's sound, in a sixth of the spectrogram's size."""

    inactivity: Inactivity | None = None
    envelope: Envelope | None = None
    texture: PackedTexture | None = None

    @classmethod
    def of(cls, front_end: FrontEnd, features: Array, envelope: Envelope | None) -> Self:
        """Take the cues from the spectrogram and the envelope that `listen` returns."""
        if not len(features) or not front_end.is_spectrogram:
            return cls(envelope=envelope)
        fps = front_end.features.fps
        texture = PackedTexture.of(measure_texture(features, fps), fps)
        return cls(front_end.inactivity(features), envelope, texture)


def find_rhythm(
    spec: ModelSpec, activations: Array, cues: Cues, hints: Hints | None = None
) -> Rhythm:
    """Find the beats, bars and tempo in one track's activations, with no beats in its silences."""
    texture = None if cues.texture is None else cues.texture.unpacked()
    if cues.envelope is None:
        return spec.decode(activations, cues.inactivity, texture=texture, hints=hints)
    rhythm = spec.decode(activations, cues.inactivity, cues.envelope.seconds, texture, hints)
    return _without_silence(rhythm, cues.envelope, np.empty(0) if hints is None else hints.times)


def _without_silence(rhythm: Rhythm, envelope: Envelope, given: Times) -> Rhythm:
    """Keep the beats that have sound around them or were `given`. The decoder taps through silence.

    A constant-tempo grid loses only its ends, since a sequencer needs it without holes.
    """

    def audible(times: Times) -> Array:
        heard = silence.audible(times, envelope)
        if rhythm.off_grid is None:
            return heard
        return np.logical_or.accumulate(heard) & np.logical_or.accumulate(heard[::-1])[::-1]

    kept = audible(rhythm.beats)
    if rhythm.strengths is not None and rhythm.off_grid is None:
        # The envelope is too coarse to show on which side of a silence's edge a beat lies.
        inside = audible(rhythm.beats - 2 * silence.STEP) & audible(rhythm.beats + 2 * silence.STEP)
        kept &= inside | (rhythm.strengths > 0)
    kept |= np.isin(rhythm.beats, given)
    positions, bar_lines, silent = rhythm.positions, rhythm.bar_lines, silence.is_silent(envelope)
    strengths = None if rhythm.strengths is None else rhythm.strengths[kept]
    confidence = rhythm.confidence if strengths is None else track_confidence(strengths)
    return replace(
        rhythm,
        beats=rhythm.beats[kept],
        positions=None if positions is None else positions[kept],
        bar_lines=None if bar_lines is None else bar_lines[audible(bar_lines)],
        tempo=None if silent else rhythm.tempo,
        duration=envelope.seconds,
        strengths=strengths,
        confidence=0.0 if silent else confidence,
        off_grid=None if silent else rhythm.off_grid,
    )
