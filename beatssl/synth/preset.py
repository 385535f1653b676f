"""Presets say what kind of music the generator makes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from numpy.random import Generator

from beatssl.common.units import Uri
from beatssl.synth.jazz_and_disco import JAZZ_AND_DISCO
from beatssl.synth.repertoire import REPERTOIRE
from beatssl.synth.styles import STYLES, Style

ByTradition = Mapping[str, float]
"""A value for each tradition that is named, and under "other" the value for the rest."""


@dataclass(frozen=True)
class Preset:
    """The odds by which `improvise` draws a piece. The defaults give the pretraining songs.

    A share is a chance from 0 to 1. Use `dataclasses.replace` to vary a preset.
    """

    styles: tuple[Style, ...] = REPERTOIRE
    odds: tuple[float, ...] | None = None
    """How often each style is played, against the others. By default, each style's `weight`."""
    beatless: float = 0.025
    """The share of pieces that are noise, a drone or babble."""
    metronomes: float = 0.02
    """The share of pieces that are a lone metronome."""
    odd_metres: float = 0.08
    """The share of songs in 5 or 7, with a change of metre, or with one odd bar."""
    late_starts: float = 0.06
    """The share of songs that begin after a silence. The others are entered in mid-phrase."""
    rubato: ByTradition = field(
        default_factory=lambda: {
            "classical": 0.2,
            "folk": 0.05,
            "jazz": 0.04,
            "blues": 0.04,
            "electronic": 0.0,
            "other": 0.02,
        }
    )
    """The largest deviation of the tempo's logarithm. Most players stay well under it."""
    drumless: ByTradition = field(
        default_factory=lambda: {
            "classical": 0.6,
            "folk": 0.3,
            "blues": 0.3,
            "jazz": 0.25,
            "electronic": 0.03,
            "other": 0.08,
        }
    )
    """The share of songs that leave out their style's drums."""
    sung: ByTradition = field(
        default_factory=lambda: {
            "classical": 0.08,
            "jazz": 0.12,
            "electronic": 0.5,
            "latin": 0.5,
            "other": 0.75,
        }
    )
    """The share of songs whose tune is sung."""
    kit: float = 0.92
    """The share of a style's drums that a drummer uses."""
    rests: float = 0.2
    """The share of parts that sit out some bars."""
    invention: float = 1.0
    """Scales the chance that a part makes up its rhythm. At 0 all play their style's patterns."""
    compression: bool = True
    """Whether songs that are not classical go through a compressor."""
    expressive: ByTradition = field(default_factory=lambda: {"other": 0.0})
    """The share of songs with deep rubato, weak accents, pedalled notes and spread chords."""
    sections: float = 0.0
    """The share of songs in which the parts change their rhythms and levels after a phrase."""
    effects: float = 0.0
    """The share of electronic and pop songs with an echo in time, or with a pumping mix."""
    surrounded: float = 0.0
    """The share of songs that begin after, or give way to, talk, applause or a drone."""
    progressions: float = 0.0
    """The share of songs with the chord progressions of their tradition. Others' chords wander."""
    idiomatic: float = 0.0
    """The share of parts that lead into chords, come before them, or phrase across the bar."""
    unaccented: float = 0.0
    """The share of songs in which no accent tells the first beat of a bar from the third."""
    disguised: float = 0.0
    """The share of songs whose patterns say nothing of the bar, or whose drums mislead."""
    one_shots: Uri | None = None
    """A file of recorded notes and strokes, as `OneShots` reads it."""
    recorded: float = 0.7
    """The share of instruments and drums that play from that file, if there is one."""
    stream: int = 1
    """Presets with different streams make unrelated pieces from the same seed."""


def happens(rng: Generator, share: float) -> bool:
    """Draw whether something happens. A share of 0 draws nothing, so it changes no other draw."""
    return share > 0 and rng.random() < share


def for_style(values: ByTradition, style: Style) -> float:
    """Look up the value for a style's tradition."""
    return values[style.tradition if style.tradition in values else "other"]


VARIED = Preset()
"""Many styles and metres, free tempo, singers and soloists: the songs to pretrain on."""

LIVELY = Preset(
    expressive={"classical": 0.5, "folk": 0.08, "jazz": 0.05, "other": 0.0},
    sections=0.45,
    effects=0.3,
    surrounded=0.04,
    beatless=0.035,
    stream=2,
)
"""`VARIED` with freer playing, changes of section, studio effects, and talk or applause."""

_ALL_STYLES = (*REPERTOIRE, *JAZZ_AND_DISCO)
SUBTLE = replace(
    LIVELY,
    styles=_ALL_STYLES,
    odds=tuple(s.weight * (1.6 if s.tradition == "classical" else 1) for s in _ALL_STYLES),
    progressions=0.65,
    idiomatic=0.65,
    unaccented=0.6,
    disguised=0.35,
    sections=0.35,
    recorded=0.55,
    stream=3,
)
"""`LIVELY` with bars that must be found as in real music: from harmony, bass and phrase."""

STEADY = Preset(
    styles=STYLES,
    odds=(1.0,) * len(STYLES),
    beatless=0.0,
    metronomes=0.0,
    odd_metres=0.0,
    late_starts=0.0,
    rubato={"other": 0.015},
    drumless={"other": 0.0},
    sung={"other": 0.0},
    kit=1.0,
    rests=0.0,
    invention=0.0,
    compression=False,
    stream=0,
)
"""A band that plays twelve styles in steady bars of 3 and 4: the songs of the demo."""
