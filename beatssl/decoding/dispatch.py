"""Checks an activation and hands it to the configured decoder."""

import numpy as np

from beatssl.decoding.beats import Beats
from beatssl.decoding.config import DecoderConfig
from beatssl.units import Array


def decode(beat: Array, fps: float, config: DecoderConfig) -> Beats:
    """The beats in `beat`, a `(frames,)` activation whose frame `i` lies at `i / fps` seconds.

    Values are clipped to [0, 1]. Raises `ValueError` for another shape or a non-finite value,
    and `ConfigError` for a tempo range that `fps` cannot hold or a decoder that is not installed.
    """
    activation = _probabilities(beat)
    config.interval_range(fps)
    if config.name == "madmom":
        from beatssl.decoding.madmom import madmom_beats

        return Beats(madmom_beats(activation, float(fps), config))

    from beatssl.decoding.dbn import dbn_beats

    return Beats(dbn_beats(activation, float(fps), config))


def _probabilities(beat: Array) -> Array:
    values = np.asarray(beat)
    if values.ndim != 1:
        raise ValueError(f"a beat activation has shape (frames,), not {values.shape}")
    if values.dtype != np.float32:  # widening would change which frames reach the threshold
        values = values.astype(np.float64)
    if not np.isfinite(values).all():
        raise ValueError("the beat activation holds NaN or infinite values")
    return np.clip(values, 0, 1)
