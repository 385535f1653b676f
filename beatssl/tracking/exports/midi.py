"""A MIDI tempo map, in which each bar line is on a downbeat.

A beat is a quarter note, or as many eighths as a grouping gives it. A step is a beat, or a silent
quarter note that fills the time before one.
"""

import math
from typing import BinaryIO

import mido
import numpy as np

from beatssl.common.units import Array, Seconds, Times, Uri
from beatssl.rhythm import Rhythm

_TICKS = 480  # in a quarter note
_SHORTEST_QUARTER: Seconds = 0.2  # 300 BPM; sequencers stop somewhere between that and 999
_LONGEST_QUARTER: Seconds = 3.0  # 20 BPM; a longer gap between beats is filled with quarter notes
_LONGEST_FILL: Seconds = 2.0
_SHORTEST_LEAD_IN: Seconds = _SHORTEST_QUARTER / 4  # a bar of 1/16
_ON_THE_GRID: Seconds = 0.005
_LONGEST_BAR = 16

_DRUM_CHANNEL = 9
_HIGH_BLOCK, _LOW_BLOCK = 76, 77  # General MIDI's wood blocks

Events = list[tuple[int, mido.Message | mido.MetaMessage]]
"""Messages with their time in ticks from the start."""


def write(rhythm: Rhythm, audio: Uri, file: BinaryIO) -> None:
    """Write one track of tempi and time signatures, and one with a note on each beat."""
    beats, downbeats = rhythm.beats, rhythm.downbeats
    if rhythm.bar_lines is not None and len(downbeats):  # bars alone: four quarter notes each
        bars = np.arange(len(downbeats))
        beats = np.interp(np.arange(4 * bars[-1] + 1) / 4, bars, downbeats)
    accented = np.isin(beats, downbeats)
    grouping = rhythm.grouping or (2,)
    bpm = rhythm.bpm if rhythm.grouping else Rhythm(beats, tempo=rhythm.tempo).bpm
    usual = 60 / (bpm or 120) * 2 / min(grouping)
    steady = rhythm.off_grid is not None and len(beats) > 1
    if steady and abs(off := math.remainder(beats[0], usual)) <= _ON_THE_GRID:
        beats = beats - off  # which spares the lead-in a tempo of its own
    first = float(beats[0]) if len(beats) else 0.0
    opening, late = _short_lead_in(first)
    times, steps = _grid(beats, first if late else 0.0, usual, steady=steady)
    if rhythm.positions is None and rhythm.bar_lines is None:
        signatures = {0: 1 if len(beats) else 4}
    else:
        usual_bar = len(grouping) if rhythm.grouping else rhythm.beats_per_bar or 4
        signatures = _signatures(steps[accented], len(times), usual_bar, bool(rhythm.grouping))
    eighths = np.full(
        len(times) + max(signatures.values()), 2
    )  # in each step, to the last bar's end
    if rhythm.grouping and rhythm.positions is not None and len(beats):
        eighths[steps] = np.take(grouping, rhythm.positions - 1, mode="wrap")
        eighths[steps[-1] :] = np.resize(
            np.roll(grouping, 1 - rhythm.positions[-1]), len(eighths) - steps[-1]
        )
    starts = (np.cumsum(eighths) - eighths) * _TICKS // 2
    ticks = starts[steps]
    if 0 < first < _SHORTEST_LEAD_IN:  # its quarter note starts with the file, but not its note
        length = times[1] if len(times) > 1 else usual
        ticks[0] = round(first / length * starts[1])
    song = mido.MidiFile(type=1, ticks_per_beat=_TICKS)
    tempo_map = _meter(signatures, starts, eighths) + _tempi(times, starts, usual, steady=steady)
    song.tracks.append(_track("Tempo", opening + _later(tempo_map, late)))
    song.tracks.append(_track("Beats", _later(_notes(ticks, accented), late)))
    song.save(file=file)


def _later(events: Events, ticks: int) -> Events:
    return [(tick + ticks, message) for tick, message in events]


def _short_lead_in(first: Seconds) -> tuple[Events, int]:
    """Make a bar of 1/8 or 1/16, if the `first` beat is too early for a quarter note before it.

    Returns its events and its length in ticks.
    """
    if not _SHORTEST_LEAD_IN <= first < _SHORTEST_QUARTER:
        return [], 0
    parts = 2 if 2 * first >= _SHORTEST_QUARTER else 4
    signature = mido.MetaMessage("time_signature", numerator=1, denominator=4 * parts)
    tempo = mido.MetaMessage("set_tempo", tempo=round(parts * first * 1e6))
    return [(0, signature), (0, tempo)], _TICKS // parts


def _grid(beats: Times, start: Seconds, usual: Seconds, *, steady: bool) -> tuple[Times, Array]:
    """Give the time of every step from `start` to the last beat, and which are beats."""
    times = [start]
    quarters: list[int] = []
    fill = usual if steady else min(max(usual, 1.5 * _SHORTEST_QUARTER), _LONGEST_FILL)
    for beat in beats.tolist():
        gap = beat - times[-1]
        count = 1
        if not quarters and gap < _SHORTEST_LEAD_IN:
            count = 0
        elif not quarters or (gap > _LONGEST_QUARTER and not steady):
            count = max(round(gap / fill), 1)
        times += np.linspace(times[-1], beat, count + 1)[1:].tolist()
        quarters.append(len(times) - 1)
    return np.array(times), np.array(quarters, np.int64)


def _signatures(downbeats: Array, total: int, usual_bar: int, grouped: bool) -> dict[int, int]:
    """Give the number of steps in each bar, by the step that it starts on."""
    starts = sorted({0, *downbeats.tolist()})
    ends = [*starts[1:], max(total, starts[-1] + usual_bar)]
    signatures = {}
    for start, end in zip(starts, ends, strict=True):
        whole = grouped and end - start == usual_bar
        lengths = [usual_bar] if whole else _bars(end - start, usual_bar)
        for length in lengths if start in downbeats else reversed(lengths):  # a lead-in counts in
            signatures[start] = length
            start += length
    return signatures


def _bars(quarters: int, usual_bar: int) -> list[int]:
    """Divide the time between two downbeats into bars in which a beat is a quarter note.

    That is one bar, unless it would be very long, or compound: programs count 6/4 in two beats.
    """
    compound = quarters > 3 and quarters % 3 == 0
    if not compound and quarters <= max(_LONGEST_BAR, usual_bar):
        return [quarters]
    size = usual_bar if 1 < usual_bar < quarters else 3
    whole, rest = divmod(quarters, size)
    return _bars(size, usual_bar) * whole + (_bars(rest, usual_bar) if rest else [])


def _meter(signatures: dict[int, int], starts: Array, eighths: Array) -> Events:
    events: Events = []
    for step, length in signatures.items():
        bar = eighths[step : step + length]
        count, note = (length, 4) if (bar == 2).all() else (int(bar.sum()), 8)
        if not events or (count, note) != (events[-1][1].numerator, events[-1][1].denominator):
            message = mido.MetaMessage("time_signature", numerator=count, denominator=note)
            events.append((int(starts[step]), message))
    return events


def _tempi(times: Times, starts: Array, usual: Seconds, *, steady: bool) -> Events:
    # Times are rounded, not lengths, so that no error builds up.
    quarters = np.diff(starts[: len(times)]) / _TICKS
    lengths = np.rint(np.diff(np.rint(times * 1e6)) / quarters).clip(min=1).astype(int).tolist()
    lengths.append(last := round(min(usual, _LONGEST_QUARTER) * 1e6))
    if steady:  # one tempo for the beats and one before them, not several a microsecond apart
        for value in (lengths[0], last):
            lengths = [value if abs(length - value) <= 2 else length for length in lengths]
    return [
        (int(starts[step]), mido.MetaMessage("set_tempo", tempo=length))
        for step, length in enumerate(lengths)
        if not step or length != lengths[step - 1]
    ]


def _notes(ticks: Array, accented: Array) -> Events:
    events: Events = []
    for tick, accent in zip(ticks.tolist(), accented, strict=True):
        note, velocity = (_HIGH_BLOCK, 120) if accent else (_LOW_BLOCK, 90)
        for delay, kind in ((0, "note_on"), (_TICKS // 4, "note_off")):
            message = mido.Message(kind, channel=_DRUM_CHANNEL, note=note, velocity=velocity)
            events.append((tick + delay, message))
    return events


def _track(name: str, events: Events) -> mido.MidiTrack:
    track, now = mido.MidiTrack([mido.MetaMessage("track_name", name=name)]), 0
    for tick, message in sorted(events, key=lambda event: event[0]):
        message.time, now = tick - now, tick
        track.append(message)
    return track
