"""The `flexible` decoder: beats between frames, in bars that follow the music.

It searches for the best beats, and then applies the rules for whole songs and for loops: a song
whose beats change level is decoded again at one level, and its breaks are bridged.
"""

import numpy as np

from beatssl.common.units import Array, Seconds
from beatssl.decoding.beats import Beats, no_beats
from beatssl.decoding.confidence import beat_strengths
from beatssl.decoding.config import DecoderConfig
from beatssl.decoding.rules.breaks import bridged, find_breaks
from beatssl.decoding.rules.clicks import slow_clicks
from beatssl.decoding.rules.edges import with_exact_ends
from beatssl.decoding.rules.levels import at_one_level
from beatssl.decoding.rules.loops import as_loop, loop_grids
from beatssl.decoding.search.proposals import Search
from beatssl.decoding.span import strong_span
from beatssl.rhythm import even_pulse

_NARROW, _WIDE = 3.5, (40.0, 250.0)  # a ratio of the fastest tempo to the slowest; BPM
_SAME_TEMPO = 1.02
_OTHER_LEVEL, _STRAY_SHARE = 1.4, 0.05  # so few beats may be this factor outside the range


def find_beats(
    beat: Array, downbeat: Array | None, fps: float, config: DecoderConfig, duration: Seconds
) -> Beats:
    """Find the beats in `(frames,)` activations in [0, 1], where exactly 0 stands for silence.

    A narrow tempo range also stiffens the beats. So that a correct one does no harm, the beats of
    a wide range are kept if they already have a tempo within it.
    """
    if config.max_bpm < _NARROW * config.min_bpm:
        low, high = min(config.min_bpm, _WIDE[0]), max(config.max_bpm, min(_WIDE[1], 30 * fps))
        wide = config.model_copy(update={"min_bpm": low, "max_bpm": high})
        if _keeps_to(free := _best_beats(beat, downbeat, fps, wide, duration), config):
            return free
    return _best_beats(beat, downbeat, fps, config, duration)


def _keeps_to(found: Beats, config: DecoderConfig) -> bool:
    """Tell whether the beats' tempo lies in the range of `config`, but for a few strays."""
    if len(found.times) < 3:
        return False
    times, parts = even_pulse(found.times, found.positions, found.grouping)
    tempi = 60 / parts / np.diff(times)
    outside = np.maximum(config.min_bpm / tempi, tempi / config.max_bpm)
    usual = float(np.median(tempi))
    within = config.min_bpm / _SAME_TEMPO <= usual <= config.max_bpm * _SAME_TEMPO
    return within and float(np.mean(outside > _OTHER_LEVEL)) <= _STRAY_SHARE


def _best_beats(
    beat: Array, downbeat: Array | None, fps: float, config: DecoderConfig, duration: Seconds
) -> Beats:
    span = strong_span(beat, config.threshold)
    if not beat[span].any():
        return no_beats(positions=downbeat is not None)
    whole, search = len(beat[span]) == len(beat), Search.of(beat, downbeat, fps, config)
    special = [*loop_grids(search, duration, config), *slow_clicks(search, config)] if whole else []
    found = search.beats(span, config, special)
    if found.grouping:  # the rules below go by equal beats
        return found
    config = config.without_groupings()
    times = at_one_level(found.times, search, span, config)
    breaks = tuple(find_breaks(times, beat_strengths(times, beat, fps)))
    times = bridged(times, breaks)
    if whole:
        times = as_loop(with_exact_ends(times, duration), duration)
    if downbeat is None:
        return Beats(times, breaks=breaks)
    positions = search.positions(times, config)
    return Beats(times[positions > 0], positions[positions > 0], breaks=breaks)
