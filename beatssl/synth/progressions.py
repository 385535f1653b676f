"""Chord progressions as each tradition really plays them, in Roman numerals.

`|` separates bars, and a bar's chords share it equally. `.` holds the chord before. A capital is a
major chord, and a small letter a minor one. `7` adds a minor seventh and `M` a major one, `o` makes
the chord diminished, `h` half-diminished and `s` suspended. `/5` puts that degree in the bass.
Degrees are those of the major scale, so a minor key has its tonic on `vi`.
"""

import re
from typing import NamedTuple

from numpy.random import Generator

from beatssl.synth.form import Form
from beatssl.synth.score import pick
from beatssl.synth.styles import Tradition

MAJOR = (0, 2, 4, 5, 7, 9, 11)
_NUMERALS = ("I", "II", "III", "IV", "V", "VI", "VII")
_SYMBOL = re.compile(r"([b#]?)([IViv]+)([7Mohs]?)(?:/([b#]?)(\d))?")
_ACCIDENTALS = {"b": -1, "": 0, "#": 1}
_QUALITIES = {"o": (0, 3, 6, 9), "h": (0, 3, 6, 10), "s": (0, 5, 7, 10)}
_SEVENTHS = {"": (), "7": (10,), "M": (11,)}

_POP = (
    "I | V | vi | IV; vi | IV | I | V; I | vi | IV | V; I | IV | V | IV; I | IV | I | V;"
    "I | . | IV | V; I | bVII | IV | I; vi | V | IV | V; vi | V | IV | III; I | iii | IV | V;"
    "IV | V | iii | vi; IV | V | I | vi; I | V/7 | vi | I/5; ii | V | I | vi; ii | IV | I | V;"
    "vi | I | V | IV; vi | ii | V | I; I | . | IV | .; vi | . | IV | V; I | V | ii | IV;"
    "IV | I | V | vi; I | vi | IV | IV V; vi | IV | I | I V; I V | vi IV; I V/7 | vi I/5 | IV | V;"
    "I . . V | vi . . iii | IV | Vs V; vi . . V | IV; I | IV V; I | IV/1; vi | IV V; I IV | V;"
    "IV V | I | IV V | vi; vi | iii | IV | I V; I | I7 | IV | iv; I | . . . V | IV | . . . V;"
    "ii | . | Vs | V; I | bVII IV; vi IV | I V"
)
_DANCE = (
    "ii7 | V7; vi7 | . | ii7 | iii7; IVM | iii7 | ii7 | iii7; ii7 V7; vi7; vi7 | II7; vi7 | V IV;"
    "vi7 | . . IV V; ii7 | . | V7 | .; vi7 | ii7 | Vs | IM; IM | vi7 | ii7 | Vs; vi | . | V | .;"
    "ii7 | iii7 | IVM | Vs; vi7 | . | IVM | III7; vi7 | iii7; IVM | Vs | iii7 | vi7; I7 | . IV7;"
    "vi | IV | ii | III; vi7 | ii7; ii7 . . iii7 | vi7; vi | IV | V | vi; vi | . | . | IV V"
)
_FOLK = (
    "I | . | IV | . | I | . | V | .; I | . | . | V | . | . | . | I; I | IV | V | I; I | . | V | I;"
    "I | I7 | IV | . | I | V7 | I | .; I | . | IV | I | . | . | II7 | V7; I IV | I | I V | I;"
    "IV | . | I | . | V7 | . | I | .; I | V | IV | I; I | . | IV | . | V | . | I | .;"
    "I | vi | IV V | I; vi | V | vi | V vi; I | IV | I | V | I | IV | I V | I; I | ii | V7 | I"
)
_BLUES = (
    "I7 | . | . | . | IV7 | . | I7 | . | V7 | IV7 | I7 | .;"
    "I7 | IV7 | I7 | . | IV7 | . | I7 | . | V7 | IV7 | I7 IV7 | I7 V7 . .;"
    "I7 | . | . | . | IV7 | . | I7 | . | V7 | . | I7 | V7;"
    "I7 | V7 | IV7 | . | I7 | V7 | I7 IV7 | I7 V7; I7;"
    "vi7 | . | . | . | ii7 | . | vi7 | . | IV7 | III7 | vi7 | ."
)
_JAZZ = (
    "ii7 | V7 | IM | .; ii7 V7 | IM | ii7 V7 | IM; IM vi7 | ii7 V7 | iii7 VI7 | ii7 V7;"
    "I I7 | IV7 #ivo | I/5 V7 | I; v7 I7 | IVM bVII7 | iii7 VI7 | ii7 V7; III7 | . | VI7 | .;"
    "II7 | . | V7 | .; ii7 | V7 | IM | IVM; viih | III7 | vi7 | .; IM | . | II7 | .;"
    "IM | viih III7 | vi7 II7 | v7 I7; IVM | iv7 bVII7 | iii7 VI7 | ii7 V7; iii7 | VI7 | ii7 | V7;"
    "IM #io | ii7 #iio | iii7 VI7 | ii7 V7; ii7 | bII7 | IM | VI7; vi7 | ii7 | V7 | IM;"
    "IM | . | i7 | IV7; ii7 | . | . | .; vi #ivh | viih III7 | vi | VI7; IM | VI7 | ii7 | V7;"
    "ii7 | V7 | I VI7 | ii7 V7; IM | IV7 | iii7 | VI7; I | . | V7 | . | . | . | I | .;"
    "I7 | IV7 | I7 | v7 I7 | IV7 | #ivo | I7 | iii7 VI7 | ii7 | V7 | I7 VI7 | ii7 V7"
)
_CLASSICAL = (
    "I | V7/7 | V7 | I; I | ii/4 | I/5 V7 | I; I V/7 | I IV | I/5 | V; I | IV/1 | V7/7 | I;"
    "vi | III7/#5 | vi ii | III; I IV | viih iii | vi ii7 | V7 I; I | . | V7/2 | .;"
    "I/3 | IV | I/5 | V7; I V7/2 | I/3 ii/4 | I/5 V7 | I; vi | viih/2 | vi/3 III7 | vi;"
    "I | V/7 | vi | iii/5; IV | I/3 | II7/#4 | V; I | . . V7/4 | I/3 . IV | I/5 V;"
    "V7 | I | V7 | I; I vi | ii/4 V | I ii/4 | I/5 V; ii/4 | V7 | vi | #ivo; I | ii7/1 | V7/7 | I"
)
_LATIN = "I IV | V IV; ii7 V7; vi | ii | III7 | vi; I | V7 | . | I; vi ii | III7; ii7 | V7 | IM | ."
_PHRASES: dict[Tradition, tuple[str, ...]] = {
    "pop": (_POP, _POP, _DANCE),
    "electronic": (_POP, _DANCE, _DANCE),
    "folk": (_FOLK, _FOLK, _POP),
    "blues": (_BLUES,),
    "jazz": (_JAZZ,),
    "latin": (_LATIN, _JAZZ),
    "classical": (_CLASSICAL,),
}


class Chord(NamedTuple):
    """A chord's root, third, fifth and any seventh, and its bass, in semitones from the tonic.

    `scale` holds the notes that a tune may pass through while it sounds.
    """

    tones: tuple[int, ...]
    bass: int
    scale: tuple[int, ...]


Changes = list[tuple[float, Chord]]
"""The new chords of one bar, each with the share of the bar at which it begins."""


def read_chord(symbol: str, key: int = 0) -> Chord:
    """Read a chord's symbol, in the key that lies `key` semitones above the tonic.

    >>> read_chord("V7/7")[:2]
    ((7, 11, 2, 5), 11)
    """
    match = _SYMBOL.fullmatch(symbol)
    assert match, symbol
    accidental, numeral, quality, bass_accidental, bass_degree = match.groups()
    root = MAJOR[_NUMERALS.index(numeral.upper())] + _ACCIDENTALS[accidental]
    steps = _QUALITIES.get(quality) or (0, 3 + numeral.isupper(), 7, *_SEVENTHS[quality])
    bass = MAJOR[int(bass_degree) - 1] + _ACCIDENTALS[bass_accidental] if bass_degree else root
    tones = [(root + step) % 12 for step in steps]
    foreign = [tone for tone in tones if tone not in MAJOR]  # each displaces its neighbours
    scale = {note for note in MAJOR if all(abs(note - tone) > 1 for tone in foreign)} | set(tones)
    return Chord(
        tuple((key + tone) % 12 for tone in tones),
        (key + bass) % 12,
        tuple(sorted((key + note) % 12 for note in scale)),
    )


def _phrase(rng: Generator, phrases: str, key: int, pace: float) -> list[Changes]:
    """Draw one of the phrases, and play `pace` of its written bars in each bar."""
    written = [bar.split() for bar in pick(rng, phrases.split(";")).split("|")]
    written *= 1 + (len(written) < pace)
    bars: list[Changes] = [[] for _ in range(round(len(written) / pace))]
    for number, symbols in enumerate(written):
        for place, symbol in enumerate(symbols):
            bar, share = divmod((number + place / len(symbols)) / pace, 1)
            if symbol != ".":
                bars[int(bar)].append((share, read_chord(symbol, key)))
    return bars


def draw_progression(rng: Generator, form: Form, tradition: Tradition) -> list[Changes]:
    """Draw the bars of a song, or those that it repeats. Long bars hold more chords."""
    phrases = pick(rng, _PHRASES[tradition])
    seconds = form.period * form.bars[0] * rng.lognormal(0, 0.25)
    written_out = tradition in ("jazz", "blues")  # whose bars are the same at any tempo
    pace = 2.0 if seconds > 3 + 2 * written_out else 0.5 if seconds < 1.4 - written_out else 1.0
    if tradition in ("jazz", "classical"):
        bars: list[Changes] = []
        while len(bars) < len(form.bars):
            bars += _phrase(rng, phrases, pick(rng, (0, 0, 0, 0, 5, 7, 3, 10)), pace)
        return bars
    bars = _phrase(rng, phrases, 0, pace)
    if len(bars) <= 4 and rng.random() < 0.5:  # a verse, and then a chorus
        return bars * (pick(rng, (4, 8)) // len(bars)) + 2 * _phrase(rng, phrases, 0, pace)
    return bars
