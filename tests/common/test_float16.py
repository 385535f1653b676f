import numpy as np

from beatssl.common.float16 import to_half, to_single

EVERY_HALF = np.arange(2**16, dtype=np.uint16).view(np.float16)
FINITE = EVERY_HALF[np.isfinite(EVERY_HALF)]


def test_every_finite_half_survives_both_casts():
    single = to_single(FINITE)
    assert single.tobytes() == FINITE.astype(np.float32).tobytes()
    assert to_half(single).tobytes() == FINITE.tobytes()


def test_levels_round_to_the_nearest_half():
    levels = np.random.default_rng(0).uniform(-140, 60, (300, 2, 88)).astype(np.float32)[:, 1]
    error = np.abs(to_half(levels).astype(np.float32) - levels)
    assert np.array_equal(error, np.abs(levels.astype(np.float16).astype(np.float32) - levels))
