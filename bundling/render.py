"""An excerpt of a score, played a little unevenly, with its exact beats."""

from pathlib import Path

import mido
import numpy as np

from bundling.scores import DRUMS, Score
from bundling.synthesiser import ATTACK, KITS, RUN_IN, Events, synthesise, write_clip

SECONDS = 24.0


def _clock(score: Score, loose: bool, rng: np.random.Generator) -> np.ndarray:
    """The second of each beat, counted from a random start."""
    count = score.beats + 2
    sway = np.convolve(rng.normal(size=count + 7), np.hanning(8) / 1.6, "valid")
    depth = rng.uniform(0.01, 0.06) if loose else rng.choice([0, 0.005, 0.012])
    times = np.cumsum(60 / score.bpm * np.exp(depth * sway))
    return times - rng.uniform(times[0], max(times[-2] - SECONDS, times[0]))


def _performance(score: Score, rng: np.random.Generator) -> tuple[Events, np.ndarray]:
    muted = {DRUMS} if rng.random() < 0.2 else set()
    drummed = any(note.channel == DRUMS for note in score.notes) and not muted
    clock = _clock(score, not drummed, rng)
    gains, jitter, shift = rng.uniform(0.7, 1.15, 16), rng.uniform(0, 0.012), rng.integers(-3, 4)

    def second(beat: float) -> float:
        return float(np.interp(beat, np.arange(len(clock)), clock)) + RUN_IN

    events = [(max(second(beat), 0), message) for beat, message in score.controls]
    events.append((0, mido.Message("program_change", channel=DRUMS, program=rng.choice(KITS))))
    for start, end, channel, pitch, velocity in score.notes:
        if (
            channel not in muted
            and 0 <= (on := second(start) + rng.normal(0, jitter)) < SECONDS + 1
        ):
            note = int(np.clip(pitch + shift * (channel != DRUMS), 0, 127))
            force = int(np.clip(velocity * gains[channel] + rng.normal(0, 5), 1, 127))
            off = on + max(second(end) - second(start) - 4 * jitter - 0.002, 0.03)
            events += [
                (time, mido.Message("note_on", channel=channel, note=note, velocity=level))
                for time, level in ((on, force), (off, 0))
            ]
    return events, clock


def render(score: Score, stem: Path, rng: np.random.Generator) -> None:
    """Write `stem`.flac and `stem`.beats, unless the excerpt falls silent somewhere."""
    events, clock = _performance(score, rng)
    if (audio := synthesise(events, SECONDS, rng)) is not None:
        write_clip(stem, audio, clock + ATTACK, np.arange(len(clock)) % score.beats_per_bar + 1)
