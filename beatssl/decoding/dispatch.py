"""Checks activations and hands them to the configured decoder."""

import numpy as np

from beatssl.common.units import Array
from beatssl.decoding.beats import Beats, no_beats
from beatssl.decoding.classes import exclusive_classes
from beatssl.decoding.config import DecoderConfig
from beatssl.decoding.madmom import madmom_bars, madmom_beats
from beatssl.decoding.peaks import pick_peaks
from beatssl.decoding.positions import counted_positions, fitted_positions


def decode(beat: Array, fps: float, config: DecoderConfig, downbeat: Array | None = None) -> Beats:
    """The beats in `beat`, a `(frames,)` activation whose frame `i` lies at `i / fps` seconds.

    `beat` is the probability of any beat, downbeats included. Given `downbeat`, that of a
    downbeat, the result also holds each beat's position in its bar.

    Values are clipped to [0, 1]. Raises `ValueError` for another shape or a non-finite value,
    and `ConfigError` for a tempo range that `fps` cannot hold or a decoder that is not installed.
    """
    beat = _probabilities(beat, "beat")
    if downbeat is not None:
        downbeat = _probabilities(downbeat, "downbeat")
        if len(downbeat) != len(beat):
            raise ValueError(
                f"the beat activation has {len(beat)} frames, "
                f"but the downbeat activation has {len(downbeat)}"
            )
    config.interval_range(fps)
    decoder = {"dbn": _dbn, "madmom": _madmom, "dp": _dp, "peaks": _peaks}[config.name]
    if downbeat is not None and not (beat.any() or downbeat.any()):
        return no_beats(positions=True)
    return decoder(beat, downbeat, float(fps), config)


def _dbn(beat: Array, downbeat: Array | None, fps: float, config: DecoderConfig) -> Beats:
    from beatssl.decoding.bars import dbn_bars
    from beatssl.decoding.dbn import dbn_beats

    if downbeat is None:
        return Beats(dbn_beats(beat, fps, config))
    return dbn_bars(exclusive_classes(beat, downbeat), fps, config)


def _madmom(beat: Array, downbeat: Array | None, fps: float, config: DecoderConfig) -> Beats:
    if downbeat is None:
        return Beats(madmom_beats(beat, fps, config))
    return madmom_bars(exclusive_classes(beat, downbeat), fps, config)


def _dp(beat: Array, downbeat: Array | None, fps: float, config: DecoderConfig) -> Beats:
    from beatssl.decoding.ellis import ellis_frames

    frames = ellis_frames(beat, fps, config)
    if downbeat is None:
        return Beats(frames / fps)
    return Beats(frames / fps, fitted_positions(frames, beat, downbeat, fps, config))


def _peaks(beat: Array, downbeat: Array | None, fps: float, config: DecoderConfig) -> Beats:
    shortest, _ = config.interval_range(fps)
    frames = pick_peaks(beat, config.peak_threshold, shortest)
    if downbeat is None:
        return Beats(frames / fps)
    downbeats = pick_peaks(downbeat, config.peak_threshold, shortest)
    return Beats(frames / fps, counted_positions(frames, downbeats, config.usual_bar))


def _probabilities(activation: Array, kind: str) -> Array:
    values = np.asarray(activation)
    if values.ndim != 1:
        raise ValueError(f"a {kind} activation has shape (frames,), not {values.shape}")
    if values.dtype != np.float32:  # widening would change which frames reach the threshold
        values = values.astype(np.float64)
    if not np.isfinite(values).all():
        raise ValueError(f"the {kind} activation holds NaN or infinite values")
    return np.clip(values, 0, 1)
