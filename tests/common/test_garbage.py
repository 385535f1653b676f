import gc

import pytest

from beatssl.common.garbage import collecting_less_often


@pytest.mark.parametrize(("own", "inside"), [(700, 20_000), (0, 0), (10**6, 10**6)])
def test_a_programs_own_threshold_is_never_lowered_and_comes_back(own, inside):
    before = gc.get_threshold()
    gc.set_threshold(own)
    try:
        with collecting_less_often():
            assert gc.get_threshold()[0] == inside
        assert gc.get_threshold() == (own, *before[1:])
    finally:
        gc.set_threshold(*before)
