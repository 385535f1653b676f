"""An excerpt of a score, played a little unevenly through FluidSynth, with its exact beats."""

import subprocess
import tempfile
from pathlib import Path

import mido
import numpy as np
import soundfile

from bundling.scores import DRUMS, Score

SECONDS = 24.0
_RATE = 22050
_RUN_IN = 1.0  # seconds that are played and then cut, so that an excerpt begins in mid-sound
_ATTACK = 0.012  # seconds from a note's start until it is heard
_FONTS = ("sf2/FluidR3_GM.sf2", "sf2/FluidR3_GM.sf2", "sf2/TimGM6mb.sf2")
_KITS = (0, 0, 8, 16, 24, 25, 32)  # standard, room, power, electronic, TR-808, jazz


def _clock(score: Score, loose: bool, rng: np.random.Generator) -> np.ndarray:
    """The second of each beat, counted from a random start."""
    count = score.beats + 2
    sway = np.convolve(rng.normal(size=count + 7), np.hanning(8) / 1.6, "valid")
    depth = rng.uniform(0.01, 0.06) if loose else rng.choice([0, 0.005, 0.012])
    times = np.cumsum(60 / score.bpm * np.exp(depth * sway))
    return times - rng.uniform(times[0], max(times[-2] - SECONDS, times[0]))


def _performance(score: Score, rng: np.random.Generator) -> tuple[mido.MidiFile, np.ndarray]:
    muted = {DRUMS} if rng.random() < 0.2 else set()
    drummed = any(note.channel == DRUMS for note in score.notes) and not muted
    clock = _clock(score, not drummed, rng)
    gains, jitter, shift = rng.uniform(0.7, 1.15, 16), rng.uniform(0, 0.012), rng.integers(-3, 4)

    def second(beat: float) -> float:
        return float(np.interp(beat, np.arange(len(clock)), clock)) + _RUN_IN

    events = [(max(second(beat), 0), message) for beat, message in score.controls]
    events.append((0, mido.Message("program_change", channel=DRUMS, program=rng.choice(_KITS))))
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
    track, tick = mido.MidiTrack(), 0  # 500 ticks a beat at the default tempo are milliseconds
    for time, message in sorted(events, key=lambda event: event[0]):
        if time <= SECONDS + _RUN_IN:
            track.append(message.copy(time=round(1000 * time) - tick))
            tick = round(1000 * time)
    track += [mido.Message("control_change", channel=c, control=120) for c in range(16)]  # silence
    return mido.MidiFile(ticks_per_beat=500, tracks=[track]), clock


def render(score: Score, stem: Path, share: Path, rng: np.random.Generator) -> None:
    """Write `stem`.flac and `stem`.beats, unless the excerpt falls silent somewhere."""
    midi, clock = _performance(score, rng)
    settings = {
        "synth.polyphony": 64,
        "synth.chorus.active": 0,
        "synth.dynamic-sample-loading": 1,
        "synth.reverb.room-size": rng.uniform(0.1, 0.9),
        "synth.reverb.level": rng.uniform(0.2, 1),
    }
    options = [word for key, value in settings.items() for word in ("-o", f"{key}={value}")]
    with tempfile.TemporaryDirectory() as folder:
        midi.save(f"{folder}/in.mid")
        font = share / "sounds" / rng.choice(_FONTS)
        command = ["fluidsynth", "-ni", "-r", str(_RATE), "-O", "float", "-F", "out.wav", *options]
        subprocess.run([*command, font, "in.mid"], cwd=folder, capture_output=True, check=True)
        audio = soundfile.read(f"{folder}/out.wav")[0].mean(axis=1)
    audio = audio[round(_RUN_IN * _RATE) :][: round(SECONDS * _RATE)]
    if len(audio) < SECONDS * _RATE or (levels := audio.reshape(12, -1).std(axis=1)).min() < 2e-4:
        return
    audio = np.tanh(audio / levels.mean() * rng.uniform(0.1, 0.6))  # from clean to squashed
    heard = np.flatnonzero((clock >= 0) & (clock < SECONDS - _ATTACK))
    rows = (f"{clock[beat] + _ATTACK:.3f}\t{beat % score.beats_per_bar + 1}\n" for beat in heard)
    stem.with_suffix(".beats").write_text("".join(rows))
    soundfile.write(stem.with_suffix(".flac"), 0.9 * audio, _RATE, "PCM_16")
