"""Excerpts of recorded MIDI performances, each `NAME.mid` with its beats in `NAME.beats`."""

from pathlib import Path

import mido
import numpy as np

from beatssl.common.units import Seconds
from bundling.scores import DRUMS
from bundling.synthesiser import ATTACK, KITS, RUN_IN, Events, synthesise, write_clip

_KEPT_CONTROLS = (7, 11, 64)  # volume, expression, pedal
# MIDI programs that can stand in for a piano: pianos, mallets, guitars, harp, accordion, strings.
_KEYBOARDS = (0, 0, 0, 1, 4, 5, 6, 11, 24, 24, 25, 26, 27, 46, 21, 48)
# The hi-hat's edge on Roland's kits has no sound in General MIDI: closed, and open.
_GENERAL_DRUMS = {22: 42, 26: 46, 58: 43}


def _excerpt(path: Path, start: Seconds, end: Seconds) -> Events:
    """The messages between two times, counted from the first. Controls from before it are kept."""
    events, now = [], 0.0
    for message in mido.MidiFile(path, clip=True):
        if (now := now + message.time) > end:
            break
        if message.type in ("note_on", "note_off") and now >= start:
            if message.channel == DRUMS:
                message = message.copy(note=_GENERAL_DRUMS.get(message.note, message.note))
            events.append((now - start, message))
        elif message.type == "control_change" and message.control in _KEPT_CONTROLS:
            events.append((max(now - start, 0), message))
    return events


def _instruments(rng: np.random.Generator) -> Events:
    programs = [rng.choice(KITS if channel == DRUMS else _KEYBOARDS) for channel in range(16)]
    return [
        (0, mido.Message("program_change", channel=channel, program=int(program)))
        for channel, program in enumerate(programs)
    ]


def render_performance(
    path: Path, stem: Path, seconds: Seconds, rng: np.random.Generator, *, varied: bool
) -> bool:
    """Write a random excerpt as a labelled clip. False if the piece is too short or has a gap.

    `varied` draws other instruments and another room. Otherwise it is the default piano or kit.
    """
    times, positions = np.loadtxt(path.with_suffix(".beats"), ndmin=2).T
    if times[-1] - times[0] < seconds:
        return False
    start = rng.uniform(times[0], times[-1] - seconds)
    events = _excerpt(path, start - RUN_IN, start + seconds)
    if varied:
        events = _instruments(rng) + events
    audio = synthesise(events, seconds, rng if varied else None)
    if audio is not None:
        write_clip(stem, audio, times - start + ATTACK, positions.astype(int))
    return audio is not None
