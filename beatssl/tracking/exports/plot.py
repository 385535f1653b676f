"""A picture of a result: the tempo over the whole file, then its beats in rows of 30 s."""

import math
import posixpath
import warnings
from typing import Any, BinaryIO

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator

from beatssl.audio.decode import stream_audio
from beatssl.audio.envelope import Envelope
from beatssl.common.units import Array, Seconds, Uri
from beatssl.rhythm import Rhythm, even_pulse, spelled
from beatssl.tracking.exports.drawing import ACCENT, INK, image, mark_beats

_RATE = 16000
_STEP: Seconds = 0.02
_ROW: Seconds = 30.0
_MOST_ROWS = 10  # a longer file shows this many excerpts, evenly spread
_SMOOTHING = 4  # beats over which a tempo is taken, or more if there would be over `_POINTS`
_POINTS = 1500
_PAUSE: Seconds = 3.0
_TICK_STEPS = (0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200)
_WAVE, _SHADE = "#a9b6c6", "#f3dfae"


def write(rhythm: Rhythm, audio: Uri, file: BinaryIO) -> None:
    envelope = Envelope(_RATE, _STEP)
    for block in stream_audio(audio, _RATE, salvage=bool(rhythm.damage)):
        envelope.add(block)
    levels, duration = envelope.levels(), max(envelope.seconds, _STEP)
    starts = _row_starts(duration)
    figure = Figure(figsize=(12, 2.3 + 1.05 * len(starts)), layout="constrained")
    top, *rows = figure.subplots(1 + len(starts), height_ratios=[2] + [1] * len(starts))
    top.set_title(_title(rhythm, audio), loc="left", parse_math=False)
    _tempo(top, rhythm, duration)
    note = "thin lines: beats; thick red lines: downbeats"
    if duration > _ROW * (len(starts) + 0.1):
        note = f"the {len(starts)} excerpts shaded above; {note}"
        for start in starts:
            top.axvspan(start, start + _ROW, color=_SHADE, zorder=0)
    rows[0].set_title(note.capitalize(), loc="left", fontsize="small")
    for axes, start in zip(rows, starts, strict=True):
        end = start + (_ROW if len(starts) > 1 else duration)
        _row(axes, rhythm, levels / max(levels.max(initial=0), 1e-3), start, end)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        file.write(image(figure, "png"))


def _row_starts(duration: Seconds) -> Array:
    count = max(math.ceil(duration / _ROW - 0.1), 1)  # a clip of 31 s needs no second row
    if count == 1:
        return np.zeros(1)
    if (count := math.ceil(duration / _ROW)) <= _MOST_ROWS:
        return np.arange(count) * _ROW
    return np.linspace(0, duration - _ROW, _MOST_ROWS)


def _title(rhythm: Rhythm, audio: Uri) -> str:
    name = posixpath.basename(audio).encode("utf-8", "replace").decode()
    facts = [
        f"{rhythm.bpm:.1f} BPM" if rhythm.bpm else "no tempo",
        *([f"{rhythm.beats_per_bar} beats a bar"] if rhythm.beats_per_bar else []),
        *([spelled(rhythm.grouping)] if rhythm.grouping else []),
    ]
    return f"{name[:90]}: {', '.join(facts)}"


def _tempo(axes: Any, rhythm: Rhythm, duration: Seconds) -> None:
    beats, parts = even_pulse(rhythm.beats, rhythm.positions, rhythm.grouping)
    span = min(max(_SMOOTHING * parts, len(beats) // _POINTS), len(beats) - 1)
    axes.set_ylabel("BPM")
    _time_axis(axes, 0, duration)
    if span < 1:
        axes.set_yticks([])
        return
    pauses = np.concatenate([[0], np.cumsum(np.diff(beats) > _PAUSE)])
    tempi = 60 * span / parts / (beats[span:] - beats[:-span])
    shown = np.where(pauses[span:] == pauses[:-span], tempi, np.nan)
    axes.plot((beats[span:] + beats[:-span]) / 2, shown, INK, linewidth=1, marker=".", markersize=1)
    low, high = axes.get_ylim()
    axes.set_ylim(0.9 * low, 1.1 * high)
    axes.grid(axis="y", linewidth=0.4)


def _row(axes: Any, rhythm: Rhythm, levels: Array, start: Seconds, end: Seconds) -> None:
    steps = np.arange(round(start / _STEP), min(round(end / _STEP), len(levels)))
    axes.fill_between((steps + 0.5) * _STEP, -levels[steps], levels[steps], color=_WAVE, lw=0)
    beats, downbeats = (t[(t >= start) & (t <= end)] for t in (rhythm.beats, rhythm.downbeats))
    mark_beats(axes, beats, downbeats, -1, 1, ACCENT)
    axes.set(ylim=(-1, 1), yticks=[])
    axes.spines[["left", "right", "top"]].set_visible(False)
    _time_axis(axes, start, end)


def _time_axis(axes: Any, start: Seconds, end: Seconds) -> None:
    step = next((s for s in _TICK_STEPS if (end - start) / s <= 13), _TICK_STEPS[-1])
    margin = (end - start) / 400  # room for a line on the very edge
    axes.set_xlim(start - margin, end + margin)
    axes.xaxis.set_major_locator(MultipleLocator(step))
    axes.xaxis.set_major_formatter(lambda time, _: f"{time:.1f} s" if step < 1 else _clock(time))


def _clock(time: Seconds) -> str:
    minutes, seconds = divmod(round(time), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02}:{seconds:02}" if hours else f"{minutes}:{seconds:02}"
