"""Checks activations and hands them to the configured decoder.

A decoder is the module here that has its name, with a function `find_beats`.
"""

import importlib
from dataclasses import replace
from typing import cast

import numpy as np

from beatssl.common.units import Array, Seconds
from beatssl.decoding.beats import Beats, no_beats
from beatssl.decoding.confidence import beat_strengths, track_confidence
from beatssl.decoding.config import DecoderConfig
from beatssl.decoding.grid import fit_grid, fit_grouped_grid
from beatssl.decoding.hints import Hints, hinted_beats, hinted_positions
from beatssl.decoding.positions import fitted_positions
from beatssl.decoding.rules.accents import accented_positions
from beatssl.decoding.rules.breaks import in_breaks
from beatssl.decoding.rules.edges import with_edge_beats
from beatssl.decoding.rules.loops import is_short_loop, loop_positions
from beatssl.decoding.rules.nonmusic import is_music
from beatssl.decoding.rules.onsets import is_unheard_grouping, with_onsets
from beatssl.decoding.rules.repeats import positions_by_repeats
from beatssl.decoding.rules.stillness import in_music
from beatssl.decoding.search.proposals import Search
from beatssl.decoding.texture import Texture


def decode(
    beat: Array,
    fps: float,
    config: DecoderConfig,
    downbeat: Array | None = None,
    *,
    duration: Seconds | None = None,
    still: Array | None = None,
    texture: Texture | None = None,
    hints: Hints | None = None,
) -> Beats:
    """Find the beats in `beat`, a `(frames,)` activation whose frame `i` lies at `i / fps` s.

    `beat` is the probability of any beat, downbeats included. Given `downbeat`, that of a
    downbeat, the result also holds each beat's position in its bar.

    Three facts about the audio help, where they are known. Its `duration` places the beats at its
    very ends. `still`, `(frames,)`, is true where its sound does not change, and long stretches of
    that get no beats. By its `texture`, the `flexible` decoder leaves speech, applause and drones
    without beats, and finds repeats and a metronome's accents. `hints` are beats that the result
    keeps and follows. They bring the `flexible` decoder.

    Values are clipped to [0, 1]. Raises `ValueError` for another shape or a non-finite value,
    and `ConfigError` for a tempo range that `fps` cannot hold or a decoder that is not installed.

    >>> beat = np.zeros(100)
    >>> beat[10::25] = 0.9
    >>> decode(beat, 50, DecoderConfig(name="peaks")).times.tolist()
    [0.2, 0.7, 1.2, 1.7]
    """
    beat = _probabilities(beat, "beat")
    if downbeat is not None:
        downbeat = _probabilities(downbeat, "downbeat")
        if len(downbeat) != len(beat):
            raise ValueError(
                f"the beat activation has {len(beat)} frames, "
                f"but the downbeat activation has {len(downbeat)}"
            )
    config = config if hints is None else config.overridden({"name": "flexible"})
    config.interval_range(fps)
    if still is not None and np.shape(still) != beat.shape:
        raise ValueError(f"still has shape {np.shape(still)}, but the activation {beat.shape}")
    if texture is not None and texture.held.shape != beat.shape:
        raise ValueError(f"texture has {len(texture.held)} frames, but the activation {len(beat)}")
    fps, texture = float(fps), texture if config.name == "flexible" else None
    end = (len(beat) - 0.5) / fps if duration is None else duration

    found = _found(beat, downbeat, fps, config, end, hints)
    if texture is not None and is_unheard_grouping(found, beat, fps):
        found = _found(with_onsets(beat, texture), downbeat, fps, config, end, hints)
    if duration is not None and config.name in ("dbn", "madmom") and not found.grouping:
        found = with_edge_beats(found, duration)  # these keep a pulse from end to end
    counted = found.grouping or (hints is not None and hints.positions.any())
    by_rules = downbeat is not None and config.name == "flexible" and not counted

    def recounted(found: Beats) -> Beats:
        if not by_rules:
            return found
        search = Search.of(beat, downbeat, fps, config)
        return _by_rules(found, search, texture, config.without_groupings(), end)

    found = _in_music(_assessed(recounted(found), beat, fps), still, texture, fps, hints)
    if config.constant_tempo and len(found.times) > 1:
        grid = _on_a_grid(found, beat, downbeat, fps, config, end, hints)
        found = _assessed(recounted(grid), beat, fps)
    if by_rules and texture is not None:  # only now, since speech beside clicks would hide them
        accented = accented_positions(found.times, texture, fps, config)
        found = found if accented is None else replace(found, positions=accented)
    return found


def _found(
    beat: Array,
    downbeat: Array | None,
    fps: float,
    config: DecoderConfig,
    duration: Seconds,
    hints: Hints | None,
) -> Beats:
    if hints is not None and len(beat):
        return hinted_beats(beat, downbeat, fps, config, duration, hints)
    if downbeat is not None and not (beat.any() or downbeat.any()):
        return no_beats(positions=True)
    decoder = importlib.import_module(f"beatssl.decoding.{config.name}")
    return cast(Beats, decoder.find_beats(beat, downbeat, fps, config, duration))


def _by_rules(
    found: Beats, search: Search, texture: Texture | None, config: DecoderConfig, duration: Seconds
) -> Beats:
    """Count the bars again: from 1 if the audio is a short loop, or else with its repeats."""
    bars = None
    if is_short_loop(found.times, duration):
        bars = loop_positions(found.times, search, config)
    if bars is None and texture is not None:
        bars = positions_by_repeats(found.times, search, texture.outline, config)
    return found if bars is None else replace(found, positions=bars)


def _assessed(found: Beats, beat: Array, fps: float) -> Beats:
    """Add the beats' strengths and the confidence."""
    strengths = beat_strengths(found.times, beat, fps)
    return replace(found, strengths=strengths, confidence=track_confidence(strengths))


def _in_music(
    found: Beats, still: Array | None, texture: Texture | None, fps: float, hints: Hints | None
) -> Beats:
    """Keep the beats that lie in music or in a break of it, and those that were given."""
    times, positions, strengths = found.times, found.positions, found.strengths
    assert strengths is not None
    kept, given = np.ones(len(times), bool), np.isin(times, () if hints is None else hints.times)
    # At a hinted level, only every other beat may be heard.
    clear = strengths if hints is None else np.maximum(strengths, np.roll(strengths, 1))
    if still is not None:
        kept &= in_music(times, clear, np.asarray(still, bool), fps)
    if texture is not None:
        music = is_music(times, clear, texture, fps)
        stretch = np.cumsum(music)  # one that somebody has tapped to is music after all
        kept &= music | np.isin(stretch, stretch[given & ~music])
    kept |= given | in_breaks(times, found.breaks)
    return replace(
        found,
        times=times[kept],
        positions=None if positions is None else positions[kept],
        strengths=strengths[kept],
        confidence=track_confidence(strengths[kept]),
    )


def _on_a_grid(
    found: Beats,
    beat: Array,
    downbeat: Array | None,
    fps: float,
    config: DecoderConfig,
    duration: Seconds,
    hints: Hints | None,
) -> Beats:
    """Replace the beats with the even grid that fits them best, and count its bars."""
    assert found.strengths is not None
    if found.grouping:
        return replace(fit_grouped_grid(found, config, duration), misfit=found.misfit)
    times, stray = fit_grid(found.times, found.strengths, config, duration)
    if hints is not None and found.positions is not None and len(times):
        search = Search.of(beat, downbeat, fps, config)
        positions = hinted_positions(times, search, hints, config, stops=False).positions
    elif downbeat is None:
        positions = None
    elif config.name == "flexible":
        positions = Search.of(beat, downbeat, fps, config).positions(
            times, config.without_groupings(), stops=False
        )
    else:
        frames = np.rint(times * fps).astype(np.int64)
        positions = fitted_positions(frames, beat, downbeat, fps, config)
    return Beats(times, positions, off_grid=stray, misfit=found.misfit)


def _probabilities(activation: Array, kind: str) -> Array:
    values = np.asarray(activation)
    if values.ndim != 1:
        raise ValueError(f"a {kind} activation has shape (frames,), not {values.shape}")
    if values.dtype != np.float32:  # widening would change which frames reach the threshold
        values = values.astype(np.float64)
    if not np.isfinite(values).all():
        raise ValueError(f"the {kind} activation holds NaN or infinite values")
    return np.clip(values, 0, 1)
