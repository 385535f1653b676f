"""A request to stop is not lost."""

import contextlib
import signal
import sys
import time

import pytest

from beatssl.distributed.cluster import _stop_gently_on_sigterm


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_that_lands_in_a_finaliser_still_stops_the_job(number):
    class Finalised:
        def __del__(self):
            signal.raise_signal(number)

    hook = sys.unraisablehook
    with pytest.raises(KeyboardInterrupt), contextlib.ExitStack() as stack:
        before = signal.signal(signal.SIGINT, signal.default_int_handler)
        stack.callback(signal.signal, signal.SIGINT, before)
        _stop_gently_on_sigterm(stack)
        Finalised()
        for _ in range(600):
            time.sleep(0.1)
    assert sys.unraisablehook is hook
