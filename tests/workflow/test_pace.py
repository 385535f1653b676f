"""How many steps, of what size, a dry run times."""

import pytest

from beatssl.workflow.dry_run.steps import _pace


@pytest.mark.parametrize(
    ("an_example", "size", "calls"), [(0.001, 24, 7), (0.2, 8, 5), (4, 2, 2), (60, 2, 1)]
)
def test_a_slow_network_is_timed_on_few_and_small_batches(monkeypatch, an_example, size, calls):
    monkeypatch.setattr("torch.cuda.is_available", lambda: False)
    made = []

    def step(size, steps):
        made.append(size)
        return size * an_example

    pace = _pace(step, 24, "a CPU")
    assert (max(made), len(made)) == (size, calls)
    assert pace.of(24) == pytest.approx(24 * an_example)
