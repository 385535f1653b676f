"""Pictures and sounds of what a model does on one track."""

import io
from typing import Any

import numpy as np
import soundfile
from matplotlib.figure import Figure

from beatssl.audio.decode import stream_audio
from beatssl.common.units import Array, Seconds
from beatssl.features.spectrum import mixed
from beatssl.models.cues import Cues, find_rhythm
from beatssl.models.spec import ModelSpec
from beatssl.pipeline.labelled import Clip
from beatssl.rhythm import Rhythm
from beatssl.tracking.exports.clicks import with_clicks
from beatssl.tracking.exports.drawing import ACCENT, image, mark_beats

_SECONDS: Seconds = 20.0
_RATE = 22050
_RANGE_DB = 70.0


def _jpeg(figure: Figure) -> bytes:
    return image(figure, "jpg", quality=85)


def _spectrogram(axes: Any, level: Array, fps: float, start: Seconds = 0.0) -> None:
    top = float(level.max())
    extent = (start, start + len(level) / fps, 0, 1)
    axes.imshow(
        level.T.astype(float),
        "gray_r",
        aspect="auto",
        origin="lower",
        extent=extent,
        vmin=top - _RANGE_DB,
    )
    axes.set_yticks([])


def _sound(path: str, rhythm: Rhythm, start: Seconds) -> bytes:
    first, stop = round(start * _RATE), round((start + _SECONDS) * _RATE)
    blocks, position = [], 0
    for block in stream_audio(path, _RATE):
        blocks.append(block[max(first - position, 0) : stop - position].copy())
        if (position := position + len(block)) >= stop:
            break
    later, bar_lines = rhythm.beats >= start, rhythm.bar_lines
    rhythm = Rhythm(
        rhythm.beats[later] - start,
        None if rhythm.positions is None else rhythm.positions[later],
        bar_lines=None if bar_lines is None else bar_lines[bar_lines >= start] - start,
    )
    buffer = io.BytesIO()
    soundfile.write(buffer, with_clicks(np.concatenate(blocks), _RATE, rhythm), _RATE, format="MP3")
    return buffer.getvalue()


def excerpt(clip: Clip, activations: Array, spec: ModelSpec) -> tuple[bytes, bytes]:
    """Render a track from its first annotated passage on, with the beats that the model found.

    It returns a JPEG, in which what is not annotated is shaded, and an MP3.
    """
    assert spec.head is not None
    fps, annotation = spec.features.fps, clip.track.annotation
    rhythm = find_rhythm(spec, activations, Cues.of(spec, clip.features, clip.envelope))
    seconds = len(clip.features) / fps
    start = max(min(annotation.passages(seconds)[0, 0], seconds - _SECONDS), 0.0)
    shown = slice(round(start * fps), round((start + _SECONDS) * fps))
    level = clip.features[shown]
    times = start + np.arange(len(level)) / fps
    figure = Figure(figsize=(9, 2.8), layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=(1, 1.1))
    _spectrogram(above, level if level.ndim == 2 else mixed(level), fps, start)
    for curve, name in zip(activations[shown].T, spec.head.outputs, strict=True):
        below.plot(times, curve, linewidth=0.9, label=name)
    marks = {
        "found": (rhythm.beats, rhythm.downbeats),
        "annotated": (annotation.times, annotation.downbeats),
    }
    for row, (beats, downbeats) in enumerate(marks.values()):
        mark_beats(below, beats, downbeats, 1.1 + 0.3 * row, 1.3 + 0.3 * row)
    below.fill_between(times, 1.35, 1.65, ~annotation.covers(times, seconds), color="#e8ebef")
    below.set_yticks([0, 0.5, 1.2, 1.5], ["0", "activation", *marks])
    below.set(xlim=(start, start + len(level) / fps), ylim=(0, 1.7), xlabel="seconds")
    return _jpeg(figure), _sound(clip.track.audio, rhythm, start)


def branches(stems: Array, curves: Array, fps: float) -> bytes:
    """Draw each branch's `(frames, branches)` curve over its `(frames, 2, bands)` stem, as JPEG."""
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    panels = figure.subplots(2, sharex=True)
    for index, (axes, name) in enumerate(zip(panels, ("drums", "rest"), strict=True)):
        _spectrogram(axes, stems[:, index], fps)
        axes.plot(
            np.arange(len(curves)) / fps, curves[:, index % curves.shape[1]], ACCENT, linewidth=1
        )
        axes.set_ylabel(name)
    panels[1].set_xlabel("seconds")
    return _jpeg(figure)
