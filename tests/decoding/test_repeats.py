import numpy as np
import pytest

from beatssl.decoding import DecoderConfig, decode
from beatssl.decoding.outline import Outline
from beatssl.decoding.rules.repeats import downbeat_evidence
from beatssl.decoding.texture import measure_texture

FPS, BEAT = 50, 24


def shuffled_bars(rng, bars=16):
    """A spectrogram of three bars in random order, in which no two beats sound alike."""
    beats = rng.uniform(-60, -20, (3, 4, 1, 88)) - np.arange(BEAT)[:, None] / 2
    return beats[rng.integers(3, size=bars)].reshape(-1, 88)


@pytest.mark.parametrize("first", range(4))
def test_repeats_place_the_bars_that_the_network_cannot(first):
    level = shuffled_bars(np.random.default_rng(first))[first * BEAT :]
    beat = np.full(len(level), 0.01)
    beat[::BEAT] = 0.9
    config = DecoderConfig(name="flexible", beats_per_bar=(4,))
    found = decode(beat, FPS, config, beat / 4, texture=measure_texture(level, FPS))
    assert len(found.times) > 50
    assert (found.positions == (np.rint(found.times * FPS / BEAT) + first) % 4 + 1).all()


def test_beats_that_are_all_alike_or_past_the_end_give_no_evidence():
    outline = Outline.of(np.full((1000, 88), -30.0), FPS)
    assert np.abs(downbeat_evidence(outline, np.arange(50) / 2)).max() < 1e-3
