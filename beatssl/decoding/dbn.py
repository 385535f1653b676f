"""Beat tracking with a dynamic Bayesian network: the observation model, and beats from a path."""

import numpy as np

from beatssl.common.units import Array, Seconds, Times
from beatssl.decoding.bars import dbn_bars
from beatssl.decoding.beats import Beats
from beatssl.decoding.classes import exclusive_classes
from beatssl.decoding.config import DecoderConfig
from beatssl.decoding.peaks import peak_frames
from beatssl.decoding.search.states import StateSpace, state_space
from beatssl.decoding.search.viterbi import Path, best_path
from beatssl.decoding.span import strong_span

# Stands in for log(0). It is far below the log of any double (-745), so a path that avoids
# impossible frames wins, and finite, so there is a best path even when none avoids them.
_LOG_ZERO = -1e4


def find_beats(
    beat: Array, downbeat: Array | None, fps: float, config: DecoderConfig, duration: Seconds
) -> Beats:
    """Find the beats, and with a `downbeat` activation their bars, in one search."""
    if downbeat is not None:
        return dbn_bars(exclusive_classes(beat, downbeat), fps, config)
    if not config.groupings:
        return Beats(_beats(beat, fps, config))
    found = dbn_bars(exclusive_classes(beat, beat / 2), fps, config)  # any beat may be a downbeat
    return found if found.grouping else Beats(found.times)


def _beats(activation: Array, fps: float, config: DecoderConfig) -> Times:
    """Find the beat times, in seconds, in a `(frames,)` activation in [0, 1]."""
    space = state_space(fps, config)
    strong = strong_span(activation, config.threshold)
    span = activation[strong]
    if not span.any():
        return np.empty(0)
    path = best_path(_gains(span, config.observation_lambda)[None], [0], space)
    if len(span) == 1 and path.starts[0] == path.tempi[0] == 0:  # and a path of state 0 alone
        return np.empty(0)
    if not config.correct:
        return (strong.start + _starts(len(span), path, space)) / fps
    frames, kept = peak_frames(span, path.starts, space.widths[path.tempi])
    return (strong.start + frames[kept]) / fps


def _gains(activation: Array, observation_lambda: float) -> Array:
    """Return for each frame the log likelihood of a beat less that of no beat."""
    with np.errstate(divide="ignore"):
        on, off = np.log(activation), np.log((1 - activation) / (observation_lambda - 1))
    return np.maximum(on, _LOG_ZERO, dtype=np.float64) - np.maximum(off, _LOG_ZERO)


def _starts(frames: int, path: Path, space: StateSpace) -> Array:
    """Return the frame at which each beat begins.

    As in madmom, the two ends count as neighbours: a beat on the first or the last frame is kept
    only if its phase is lower than that at the other end.
    """
    starts, (first, last) = path.starts, path.tempi[[0, -1]]
    first_phase = -starts[0] * (1 / space.intervals[first])
    last_phase = (frames - 1 - starts[-1]) * (1 / space.intervals[last])
    keep = np.ones(len(starts), bool)
    keep[-1] = last_phase > 0 or first_phase > 0
    keep[0] = -starts[0] < space.widths[first] and first_phase < last_phase
    return np.maximum(starts[keep], 0)
