import numpy as np
import pytest

from beatssl.common.compiled import compiled
from beatssl.decoding import DecoderConfig
from beatssl.decoding.search.states import state_space
from beatssl.decoding.search.viterbi import best_path

SPACE = state_space(10.0, DecoderConfig(transition_lambda=30, observation_lambda=3))


def textbook_score(gains, rows):
    """Viterbi over every state, with a dense transition matrix."""
    states = [
        (beat, tempo, step)
        for beat in range(len(rows))
        for tempo, interval in enumerate(SPACE.intervals)
        for step in range(interval)
    ]
    moves = np.full((len(states), len(states)), -np.inf)
    observed = np.zeros((len(states), gains.shape[1]))
    for index, (beat, tempo, step) in enumerate(states):
        if step < SPACE.widths[tempo]:
            observed[index] = gains[rows[beat]]
        if step + 1 < SPACE.intervals[tempo]:
            moves[index, index + 1] = 0
        else:
            for target, cost in enumerate(SPACE.log_change[tempo]):
                moves[index, states.index(((beat + 1) % len(rows), target, 0))] = cost
    scores = np.full(len(states), -np.log(len(states)))
    for frame in observed.T:
        scores = (scores[:, None] + moves).max(axis=0) + frame
    return scores.max()


@pytest.mark.parametrize("rows", [[0], [1, 0], [1, 0, 0], [2, 0, 1, 0]])
@pytest.mark.parametrize("frames", [1, 7, 150])
def test_the_path_is_the_best_for_any_bar(rows, frames):
    gains = np.random.default_rng(frames).normal(0, 4, (3, frames))
    path = best_path(gains, rows, SPACE)
    assert path.score == pytest.approx(textbook_score(gains, rows))

    np.testing.assert_array_equal(np.diff(path.starts), SPACE.intervals[path.tempi[:-1]])
    np.testing.assert_array_equal(path.positions[1:], (path.positions[:-1] + 1) % len(rows))
    earned = sum(
        gains[rows[beat], max(start, 0) : max(start + SPACE.widths[tempo], 0)].sum()
        for start, tempo, beat in zip(path.starts, path.tempi, path.positions, strict=True)
    )
    paid = SPACE.log_change[path.tempi[:-1], path.tempi[1:]].sum()
    if path.starts[0] == 0:  # it was entered from a beat that ended just before frame 0
        paid += SPACE.log_change[:, path.tempi[0]].max()
    assert earned + paid - np.log(len(rows) * SPACE.intervals.sum()) == pytest.approx(path.score)


@pytest.mark.parametrize(("frames", "rows"), [(0, [0]), (5, []), (5, [1]), (5, [-1])])
def test_arguments_that_would_read_out_of_bounds_are_refused(frames, rows):
    with pytest.raises(ValueError):
        best_path(np.zeros((1, frames)), rows, SPACE)


def test_equal_settings_share_a_state_space():
    assert state_space(50.0, DecoderConfig()) is state_space(50.0, DecoderConfig(min_bpm=55))


def test_kernels_compile_with_nowhere_to_cache_them(monkeypatch):
    def refuse(*args, **kwargs):
        raise PermissionError("read-only file system")

    monkeypatch.setattr("numba.core.caching._CacheLocator.ensure_cache_path", refuse)
    kernel = compiled(lambda value: value + 1)
    assert kernel(1) == 2
    assert kernel.stats.cache_path is None
