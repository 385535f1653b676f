import numpy as np
import pytest

from beatssl.decoding import Beats
from beatssl.decoding.rules.edges import with_edge_beats

PULSE = 0.5 * np.arange(10)
POSITIONS = (np.arange(10) + 2) % 3 + 1


def test_beats_on_the_very_edges_are_restored():
    whole = with_edge_beats(Beats(PULSE[1:-1], POSITIONS[1:-1]), 4.52)
    np.testing.assert_allclose(whole.times, PULSE)
    np.testing.assert_array_equal(whole.positions, POSITIONS)


def test_a_last_beat_that_the_cut_drew_late_is_put_back():
    np.testing.assert_allclose(with_edge_beats(Beats(np.r_[PULSE[:-1], 4.58]), 4.6).times, PULSE)


@pytest.mark.parametrize("duration", [4.8, 5.2, 9])
def test_no_other_beat_is_added(duration):
    np.testing.assert_array_equal(
        with_edge_beats(Beats(PULSE + 0.25), duration).times, PULSE + 0.25
    )
