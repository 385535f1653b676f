"""Songs in the styles of MMA's groove library, on random chords and with a random tune."""

import itertools
import re
import subprocess
import tempfile
from pathlib import Path

import mido
import numpy as np

from bundling.scores import DRUMS, Note, Score, read_score

_BARS = 24
_UNUSABLE_STYLES = re.compile("metronome|none|count|intro|ending|68|128|54|march")
_UNUSABLE_GROOVES = re.compile("intro|end|fill|break", re.IGNORECASE)
# The first pattern that a style's name matches gives its tempo range.
_TEMPI = {
    "slow|ballad|bald|lullaby|hymn|serenade|spiritual": (62, 96),
    "fast|bebop|quickstep|vienese|punk|dnb|jive|dixie|charleston|bluegrass|ska": (145, 200),
    "hip|16beat|beat16|rnb|r\\+b|rb|funk|reggae|fus": (76, 112),
    "techno|house|trance|dance|rave|disco|chacha|tango": (116, 142),
    "waltz|34|metal|mtl|hrk": (88, 180),
    "swing|jazz|bigband|twist|50s|boogie|boggie|salsa|mambo": (112, 188),
    "": (84, 150),
}
_ROOTS = ("C", "Db", "D", "Eb", "E", "F", "Gb", "G", "Ab", "A", "Bb", "B")
# Semitones above the tonic, the triad and the seventh chord, and how often each is drawn.
_MAJOR = ((0, "", "M7", 5), (5, "", "M7", 4), (7, "", "7", 4), (9, "m", "m7", 3),
          (2, "m", "m7", 2), (4, "m", "m7", 1), (10, "", "7", 1))  # fmt: skip
_MINOR = ((0, "m", "m7", 5), (5, "m", "m7", 3), (7, "", "7", 2), (8, "", "M7", 3),
          (10, "", "7", 3), (3, "", "M7", 2))  # fmt: skip
_VOICES = (52, 53, 54, 85, 40, 56, 65, 66, 71, 73, 22, 26, 29, 30, 80, 81, 0)  # MIDI programs


def styles(share: Path) -> dict[Path, list[str]]:
    """The main grooves of each file of the library."""
    found = {}
    for path in sorted((share / "mma/lib").glob("*/*.mma")):
        names = re.findall(r"(?im)^\s*defgroove\s+(\S+)", path.read_text("latin-1"))
        names = [name for name in names if not _UNUSABLE_GROOVES.search(name)]
        if names and not _UNUSABLE_STYLES.search(path.stem.replace("country", "")):
            found[path] = names
    return found


def _bars(rng: np.random.Generator) -> list[str]:
    chords = _MAJOR if rng.random() < 0.6 else _MINOR
    tonic, quality = rng.integers(12), 1 if rng.random() < 0.7 else 2
    odds = np.array([chord[3] for chord in chords], float)

    def name(index: int) -> str:
        return _ROOTS[(tonic + chords[index][0]) % 12] + str(chords[index][quality])

    change, split = rng.choice([0.1, 0.5, 0.9, 1.0]), rng.choice([0, 0, 0.15, 0.6])
    loop, index = [], 0
    for _ in range(rng.choice([2, 4, 4, 8, 12])):
        other = rng.choice(len(chords), p=odds / odds.sum())
        loop.append(name(index) + (f" / {name(other)}" if rng.random() < split else ""))
        if rng.random() < change:
            index = rng.choice(len(chords), p=odds / odds.sum())
    return [loop[bar % len(loop)] for bar in range(_BARS)]


def _add_tune(score: Score, rng: np.random.Generator) -> None:
    """Phrases on the accompaniment's own onsets and pitches, so that they share its swing."""
    channel = min({*range(16)} - {note.channel for note in score.notes} - {DRUMS}, default=None)
    pitched = [note for note in score.notes if note.channel != DRUMS]
    if channel is None or not pitched:
        return
    program = mido.Message("program_change", channel=channel, program=int(rng.choice(_VOICES)))
    score.controls.insert(0, (0.0, program))
    onsets = np.unique(np.round([12 * note.start for note in score.notes])) / 12
    onsets = onsets[rng.random(len(onsets)) < rng.uniform(0.25, 0.7)]
    starts, centre = np.array([note.start for note in pitched]), rng.integers(55, 74)
    for start, end in itertools.pairwise(onsets):
        near = pitched[int(np.clip(starts.searchsorted(start + 0.2) - rng.integers(1, 5), 0, None))]
        pitch = centre + (near.pitch - centre + 6) % 12 - 6 + rng.choice([0, 0, 0, 2, -2])
        if rng.random() < 0.85:
            late = rng.normal(0.02, 0.03)
            velocity = int(rng.integers(70, 120))
            score.notes.append(Note(start + late, end, channel, int(pitch), velocity))


def improvise(style: Path, grooves: list[str], rng: np.random.Generator) -> Score | None:
    """None if MMA cannot play the style, or if it is in neither 3 nor 4."""
    bpm = next(span for key, span in _TEMPI.items() if re.search(key, style.stem.lower()))
    lines = [f"RndSeed {rng.integers(1 << 30)}", f"Use {style}", f"Tempo {rng.integers(*bpm)}"]
    for number, bar in enumerate(_bars(rng)):
        lines += [f"Groove {rng.choice(grooves)}"] * (number % 8 == 0) + [bar]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "song.mma").write_text("\n".join(lines) + "\n")
        if subprocess.run(["mma", "song.mma"], cwd=folder, capture_output=True).returncode:
            return None
        midi = Path(folder, "song.mid")
        score = read_score(midi.read_bytes()) if midi.exists() else None
    if score is None or (bar_length := round(score.beats / _BARS)) not in (3, 4):
        return None
    score.beats_per_bar = bar_length  # not every style states its time signature
    if rng.random() < 0.8:
        _add_tune(score, rng)
    return score
