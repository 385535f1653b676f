"""Proposes the beats of a slow metronome, whose clicks have silence between them.

A slow beat observes more frames than a click fills, so the search would rather tap in the silence.
"""

import numpy as np

from beatssl.decoding.config import DecoderConfig
from beatssl.decoding.peaks import pick_peaks
from beatssl.decoding.search.proposals import Proposal, Search

_CLEAR = 0.5
_SLOW = 1.0  # seconds: faster clicks need no help
_EVEN = 0.1  # by this share an interval may differ from the one before, or from the tempo range
_WIDTH = 3  # frames


def slow_clicks(search: Search, config: DecoderConfig) -> list[Proposal]:
    """Propose the clear peaks, if they come slowly and evenly with silence between each two.

    They may be slower than the tempo range, since any beats between them would be silent.
    """
    silent = search.beat == 0
    if not silent.any() or len(config.groupings) == len(config.metres):
        return []
    frames = pick_peaks(search.beat, _CLEAR, _SLOW * search.fps / 2)
    seconds = np.diff(frames) / search.fps
    if len(frames) < 3 or not np.diff(np.cumsum(silent)[frames]).all():
        return []
    slow = np.median(seconds) > (1 - _EVEN) * max(60 / config.max_bpm, _SLOW)
    if not slow or np.abs(np.diff(np.log(seconds))).max() > _EVEN:
        return []
    return [Proposal(frames - _WIDTH // 2, np.full(len(frames), _WIDTH), 0.0)]
