"""Finds the beats that were decoded in speech, applause or a drone.

Faint beats alone do not show these, since soft music has faint beats too. But music also has notes,
or else a pulse that can be measured without the network.
"""

import numpy as np

from beatssl.common.units import Array, Seconds, Times
from beatssl.decoding.texture import Texture

_MUSIC = 0.6  # a beat's strength plus the notes around it; speech has about 0.3
_SURELY_NOT = 0.3  # the same, under which a sound of even loudness is no music either
_EVEN_DB, _SYLLABLES_DB = 2.0, 8.0  # how far the loudness of dense music wavers, and of speech
_DOUBT = 1.0  # strength times seconds: a few bars of stabs can sound like a few words
_SPOKEN = 0.35  # speech holds its partials less than this, and has less beat and pulse together
_TONAL = 0.6  # partials that hold better are those of an instrument
_BESIDE: Seconds = 4.0  # of the music next to a stretch, with which its sound is compared
_ALIKE = (0.2, 0.2, 1.5, 0.2, 3.0, 0.04)  # for each field of a texture: one piece varies so much
_PULSE = 0.35  # any sound repeats less exactly than this by chance
_CHANGE = 0.6  # what a change between music and other sound costs, in strength times seconds
_SHORTEST: Seconds = 8.0  # in mid-track
_SHORTEST_AT_AN_END: Seconds = 2.5
_FIRST_BEATS = 16  # of the music, which show how clear its beats are
_ECHO = 0.8  # of their strength: a network carries a fainter pulse a little past the music


def is_music(times: Times, strengths: Array, texture: Texture, fps: float) -> Array:
    """Tell which of the beats at `times` lie outside the long stretches that are no music."""
    kept = np.ones(len(times), bool)
    if len(times) < 2:
        return kept
    frames = np.rint(times * fps).astype(np.int64).clip(0, len(texture.held) - 1)
    stops = np.append(frames[1:], min(2 * frames[-1] - frames[-2], len(texture.held)))
    pulse = texture.pulse[frames]
    beat = np.maximum(strengths, pulse * (pulse > _PULSE))
    notes = np.append(0, np.cumsum(texture.held - texture.lasting**2, dtype=np.float64))
    evidence = (notes[stops] - notes[frames] + (beat - _MUSIC) * (stops - frames)) / fps
    edges = np.flatnonzero(np.diff(_against(evidence), prepend=False, append=False))
    for first, stop in edges.reshape(-1, 2).tolist():
        shortest = _SHORTEST_AT_AN_END if first == 0 or stop == len(times) else _SHORTEST
        span = slice(frames[first], stops[stop - 1])
        if span.stop - span.start < shortest * fps:
            continue
        sound, reach = _mean(texture, span), round(_BESIDE * fps)
        beside = [slice(max(span.start - reach, 0), span.start)] * (first > 0)
        beside += [slice(span.stop, span.stop + reach)] * (stop < len(times))
        seconds, others = (span.stop - span.start) / fps, [_mean(texture, each) for each in beside]
        if _is_other(beat[first:stop].mean(), seconds, sound, others):
            kept[first - _echoes(beat[:first][::-1]) : stop + _echoes(beat[stop:])] = False
    return kept


def _mean(texture: Texture, span: slice) -> Array:
    return np.array([field[span].mean() for field in texture[:-1]])


def _is_other(strength: float, seconds: Seconds, sound: Array, beside: list[Array]) -> bool:
    """Confirm by its mean texture that a stretch with faint beats and few notes is no music.

    A wall of distorted guitars has as few notes as speech. But its loudness is even, and it sounds
    like the music `beside` it.
    """
    held, lasting, wavering, pulse, *_ = sound
    has_syllables = wavering > (_EVEN_DB + _SYLLABLES_DB) / 2 and seconds > _BESIDE
    if has_syllables and max(held, strength + pulse) < _SPOKEN:
        return True
    if held > _TONAL:
        return bool(strength + held - lasting**2 < _SURELY_NOT)
    if wavering < 2 * _EVEN_DB and any((np.abs(sound - other) < _ALIKE).all() for other in beside):
        return False
    notes = min(held - lasting**2, 3 * max(held - lasting, 0))  # noise is alike at any distance
    most = max(_MUSIC - _DOUBT / seconds, _SURELY_NOT)
    least = np.interp(wavering, (_EVEN_DB, _SYLLABLES_DB), (_SURELY_NOT, most))
    return bool(strength + notes < least)


def _against(evidence: Array) -> Array:
    """Mark the beats that are best taken for no music, by Viterbi decoding with two states."""
    leads, lead = [], 0.0  # of the best path that ends in music over the best that does not
    for value in evidence.tolist():
        lead = min(max(lead, -_CHANGE), _CHANGE) + value
        leads.append(lead)
    marks = [lead < 0]
    for lead in leads[-2::-1]:
        marks.append(lead < 0 if abs(lead) > _CHANGE else marks[-1])
    return np.array(marks[::-1])


def _echoes(strengths: Array) -> int:
    """Count the faint beats with which a stretch of music opens."""
    if len(strengths) < _FIRST_BEATS:
        return 0
    clear = strengths[:_FIRST_BEATS] >= _ECHO * np.median(strengths[:_FIRST_BEATS])
    return int((clear[:-1] & clear[1:]).argmax())
