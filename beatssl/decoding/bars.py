"""Joint beat and downbeat tracking: one bar-pointer model for each bar length, and the best wins.

The model is that of Böck, Krebs and Widmer (ISMIR 2016).
"""

import numpy as np

from beatssl.common.units import Array
from beatssl.decoding.beats import Beats, no_beats
from beatssl.decoding.config import DecoderConfig
from beatssl.decoding.groupings import grouping_of, groups_of
from beatssl.decoding.peaks import peak_frames
from beatssl.decoding.search.states import bar_widths, state_space
from beatssl.decoding.search.viterbi import best_path
from beatssl.decoding.span import strong_span


def dbn_bars(classes: Array, fps: float, config: DecoderConfig) -> Beats:
    """Find beats and their positions in `(frames, 2)` probabilities from `exclusive_classes`."""
    space = state_space(fps, config)
    heights = np.maximum(classes[:, 0], classes[:, 1])
    span = strong_span(heights, config.threshold)
    other, down = classes[span].T
    if not len(other):
        return no_beats(positions=True)
    gains = np.log([other, down]) - np.log((1 - (other + down)) / (config.observation_lambda - 1))

    widths = bar_widths(fps, config)
    paths = [
        best_path(gains, [1] + [0] * (len(groups) - 1), space, widths[: len(groups)], groups=groups)
        for groups in map(groups_of, config.metres)
    ]
    best = np.argmax(np.add([path.score for path in paths], config.log_bar_weights))
    path, grouping = paths[best], grouping_of(config.metres[best])
    if config.correct:
        frames, kept = peak_frames(heights[span], path.starts, widths[path.positions, path.tempi])
    else:
        frames, kept = path.starts, path.starts > 0
    return Beats((span.start + frames[kept]) / fps, path.positions[kept] + 1, grouping=grouping)
