"""The changes of dynamics and room, which must leave every onset where it is."""

import numpy as np
import pytest

from beatssl.features.augment import Augment


def coloured(shape, seed, **shares):
    """A hit at frame 20 and a note from 100 to 140, before and after the change."""
    level = np.full((200, *shape), -60, np.float32)
    level[20], level[100:140] = -10, -20
    changed = Augment(**shares).colour(level.copy(), np.random.default_rng(seed))
    assert (changed.shape, changed.dtype) == (level.shape, level.dtype)
    return level, changed


pytestmark = [
    pytest.mark.parametrize("shape", [(8,), (2, 8)]),
    pytest.mark.parametrize("seed", [0, 1]),
]


def test_softening_turns_a_hit_down_and_keeps_a_note(shape, seed):
    level, changed = coloured(shape, seed, soften=1)
    assert (changed[20] <= -40).all() and np.array_equal(changed[21:], level[21:])


def test_reverberation_follows_a_sound_and_dies_away(shape, seed):
    _, changed = coloured(shape, seed, reverb=1)
    assert (changed[:20] < -53).all() and np.allclose(changed[20], -10, atol=0.01)
    assert (changed[21] > -35).all() and (np.diff(changed[21:35], axis=0) < 0).all()


def test_a_swell_is_slow_and_alike_in_all_bands(shape, seed):
    level, changed = coloured(shape, seed, swell=1)
    gain = (changed - level).reshape(200, -1)
    assert np.ptp(gain, axis=1).max() < 1e-4 and 3 < np.ptp(gain) <= 12
    assert np.abs(np.diff(gain, axis=0)).max() < 0.5
