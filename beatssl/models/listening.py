"""From a user's audio to a whole track's spectrogram, for tracking and for embedding alike."""

import os
from collections.abc import Iterator
from typing import Any

from beatssl.audio import limits, silence
from beatssl.audio.envelope import Envelope
from beatssl.audio.isolated import isolated_audio
from beatssl.common.units import Array, Samples
from beatssl.models.front_end import FrontEnd
from beatssl.separation.base import Source

Audio = str | os.PathLike[str] | tuple[Any, int]


def as_source(audio: Audio, sample_rate: int | None) -> Source:
    if isinstance(audio, str | os.PathLike):
        return os.fspath(audio)
    if sample_rate is not None:
        return audio, sample_rate
    if isinstance(audio, tuple) and len(audio) == 2:
        return audio
    raise TypeError("give a path, or samples together with their sample rate")


def listen(front_end: FrontEnd, source: Source, *, isolate: bool = False) -> tuple[Array, Envelope]:
    """The dB spectrogram of `source`, brought up to a usual level if very quiet, and its loudness.

    With `isolate`, a file is decoded in a child process.
    """
    rate = front_end.features.sample_rate
    envelope = Envelope(rate, silence.STEP)

    def stream() -> Iterator[Samples]:
        if isolate and isinstance(source, str) and not front_end.separator:
            return isolated_audio(source, rate)
        return front_end.stream(source)

    def measured() -> Iterator[Samples]:
        for block in stream():
            envelope.add(block if block.ndim == 1 else block.sum(axis=0))
            limits.check_length(source if isinstance(source, str) else "samples", envelope.seconds)
            yield block

    if isinstance(source, str):
        limits.check_file(source)
    features = front_end.streamed_spectrogram(measured())
    if (gain := silence.make_up_gain(envelope)) != 1:
        del features  # its quieter parts were cut off at the spectrogram's floor
        features = front_end.streamed_spectrogram(block * gain for block in stream())
    return features, envelope
