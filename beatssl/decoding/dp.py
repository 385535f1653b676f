"""Beat tracking by dynamic programming at one global tempo (Ellis, JNMR 2007)."""

import numpy as np

from beatssl.common.compiled import compiled
from beatssl.common.units import Array, Seconds
from beatssl.decoding.beats import Beats
from beatssl.decoding.config import DecoderConfig
from beatssl.decoding.positions import fitted_positions

_USUAL_BPM = 120.0
_PRIOR_OCTAVES = 1.0
_BLUR = 1 / 32  # of a beat
_FAINT = 0.5  # of the root mean square over all beats


def find_beats(
    beat: Array, downbeat: Array | None, fps: float, config: DecoderConfig, duration: Seconds
) -> Beats:
    """Find the beats, and fit one bar length and phase to them."""
    frames = _beat_frames(beat, fps, config)
    if downbeat is None:
        return Beats(frames / fps)
    return Beats(frames / fps, fitted_positions(frames, beat, downbeat, fps, config))


def _beat_frames(activation: Array, fps: float, config: DecoderConfig) -> Array:
    """Find the frames of the beats in a `(frames,)` activation."""
    envelope = activation.astype(np.float64)
    if not len(envelope) or envelope.min() == envelope.max():
        return np.empty(0, np.int64)
    envelope /= envelope.max()  # or the variance of a very faint one would underflow
    envelope /= envelope.std()
    period = beat_period(envelope, fps, config)
    strength = _blurred(envelope, _BLUR * period)
    gaps = np.arange((period + 1) // 2, 2 * period + 1)
    frames = _best_chain(strength, gaps, config.tightness * np.log(gaps / period) ** 2, period)
    heights = strength[frames]
    clear = np.flatnonzero(heights >= _FAINT * np.sqrt(np.mean(heights**2)))
    return frames[clear[0] : clear[-1] + 1]


def beat_period(envelope: Array, fps: float, config: DecoderConfig) -> int:
    """Estimate the frames in a beat, by autocorrelation under a log-normal tempo prior."""
    shortest, longest = config.interval_range(fps)
    lags = np.arange(round(shortest), round(longest) + 1)
    # Unblurred, sharp peaks a fractional period apart would correlate best at a multiple of it.
    smooth = _blurred(envelope, 1.0)
    size = 1 << int(len(smooth) + lags[-1]).bit_length()
    correlation = np.fft.irfft(np.abs(np.fft.rfft(smooth, size)) ** 2)[lags]
    prior = np.exp(-0.5 * (np.log2(60 * fps / lags / _USUAL_BPM) / _PRIOR_OCTAVES) ** 2)
    return int(lags[np.argmax(prior * np.maximum(correlation, 1e-9))])


def _blurred(values: Array, deviation: float) -> Array:
    """Convolve `values` with a Gaussian of height 1, whose `deviation` is in frames."""
    radius = int(np.ceil(5 * deviation))
    bell = np.exp(-0.5 * (np.arange(-radius, radius + 1) / deviation) ** 2)
    return np.convolve(values, bell)[radius : radius + len(values)]


@compiled
def _best_chain(strength: Array, gaps: Array, costs: Array, period: int) -> Array:
    """Find the chain of frames with the most `strength`, less `costs[i]` for a step of `gaps[i]`.

    A chain begins wherever no earlier one is worth continuing, and ends within the last period.
    """
    frames = len(strength)
    totals = np.empty(frames)
    previous = np.full(frames, -1, np.int64)
    for frame in range(frames):
        inherited = 0.0
        for index in range(len(gaps)):
            if gaps[index] > frame:
                break
            offer = totals[frame - gaps[index]] - costs[index]
            if offer > inherited:
                inherited, previous[frame] = offer, frame - gaps[index]
        totals[frame] = inherited + strength[frame]

    last = frames - 1
    for frame in range(max(frames - period, 0), frames):
        if totals[frame] > totals[last]:
            last = frame
    chain = np.empty(frames // gaps[0] + 1, np.int64)
    first = len(chain)
    while last >= 0:
        first -= 1
        chain[first], last = last, previous[last]
    return chain[first:]
