"""MIDI files as notes on a grid of beats."""

import io
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import mido
import numpy as np

DRUMS = 9  # the channel
_GAME_FOLDERS = ("games/openttd/baseset/openmsx", "games/simutrans/music", "planetblupi/music")
_KEPT_CONTROLS = (7, 11, 64)  # volume, expression, pedal


class Note(NamedTuple):
    start: float
    end: float
    channel: int
    pitch: int
    velocity: int


@dataclass
class Score:
    """Times are in beats from the first bar line."""

    notes: list[Note]
    controls: list[tuple[float, mido.Message]]
    beats_per_bar: int
    bpm: float

    @property
    def beats(self) -> int:
        return int(max(note.start for note in self.notes))

    def follows_its_grid(self) -> bool:
        """False for music that was played in freely, or whose bars begin off the bar lines."""
        starts = np.array([note.start for note in self.notes])
        on_beat = np.abs(starts - starts.round()) < 0.06
        lengths = np.array([(n.channel != DRUMS) * min(n.end - n.start, 4) for n in self.notes])
        places = starts.round().astype(int) % self.beats_per_bar
        weight = np.bincount(places, lengths * on_beat, self.beats_per_bar)
        between = (np.abs(starts % 1 - 0.5) < 0.06).mean()
        return bool(on_beat.mean() > max(0.33, between) and weight.argmax() == 0)


def read_score(data: bytes) -> Score | None:
    """None unless the file keeps to 3/4 or to 4/4, at a tempo that people would tap."""
    try:
        midi = mido.MidiFile(file=io.BytesIO(data), clip=True)
    except (OSError, EOFError, ValueError, mido.KeySignatureError):
        return None
    notes, controls, metres, tempi, now = [], [], set(), [], 0.0
    held: dict[tuple[int, int], tuple[float, int]] = {}
    for message in mido.merge_tracks(midi.tracks, skip_checks=True):
        now += message.time / midi.ticks_per_beat
        if message.type in ("note_on", "note_off"):
            key = message.channel, message.note
            if key in held:
                start, velocity = held.pop(key)
                notes.append(Note(start, now, *key, velocity))
            if message.type == "note_on" and message.velocity:
                held[key] = now, message.velocity
        elif message.type == "time_signature":
            metres.add((message.numerator, message.denominator))
        elif message.type == "set_tempo":
            tempi.append(mido.tempo2bpm(message.tempo))
        elif message.type in ("program_change", "pitchwheel") or (
            message.type == "control_change" and message.control in _KEPT_CONTROLS
        ):
            controls.append((now, message))
    bpm, metres = float(np.median(tempi or [120])), metres or {(4, 4)}
    if not notes or metres not in ({(3, 4)}, {(4, 4)}) or not 58 <= bpm <= 205:
        return None
    return Score(sorted(notes), controls, metres.pop()[0], bpm)


def _lumps(wad: bytes) -> Iterator[bytes]:
    count, directory = struct.unpack_from("<ii", wad, 4)
    for index in range(count):
        start, size = struct.unpack_from("<ii", wad, directory + 16 * index)
        yield wad[start : start + size]


def game_files(share: Path) -> list[bytes]:
    """The MIDI music of OpenTTD, Simutrans, Planet Blupi and Freedoom."""
    files = [p.read_bytes() for f in _GAME_FOLDERS for p in sorted((share / f).glob("*.mid"))]
    for wad in sorted((share / "games/doom").glob("freedoom?.wad")):
        files += [lump for lump in _lumps(wad.read_bytes()) if lump.startswith(b"MThd")]
    return list(dict.fromkeys(files))
