"""Joining a Ray cluster, or starting an embedded one."""

import contextlib
import functools
import logging
import os
import signal
import socket
import sys
import threading
import traceback
import urllib.parse
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any

import ray
import ray.data

from beatssl.common import progress
from beatssl.common.logs import logging_to
from beatssl.common.machine import default_device, hide_gpus, usable_cores
from beatssl.common.units import Uri
from beatssl.distributed.failures import cause_of, in_one_line
from beatssl.distributed.operators import stop_datasets
from beatssl.distributed.ray_internals import autoscaling_limits, keep_to_loopback
from beatssl.distributed.resources import Capacity, embedded_cpus
from beatssl.errors import ClusterError, ConfigError
from beatssl.job import ClusterConfig

_EMBEDDED_ENVIRONMENT = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # Ray's switch for "one machine only"; on any system it makes the node's address 127.0.0.1.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    # Data workers would otherwise run at the lowest priority, and starve beside a busy laptop.
    "RAY_worker_niceness": "0",
    # glibc would hand each step's tensors back to the system, and fault them in again.
    "MALLOC_MMAP_THRESHOLD_": str(32 * 2**20),
    "MALLOC_TRIM_THRESHOLD_": str(512 * 2**20),
}
_CONNECT_SECONDS = 5


def _start_embedded(config: ClusterConfig) -> None:
    os.environ.update(_EMBEDDED_ENVIRONMENT)
    keep_to_loopback()
    if default_device() == "cpu":  # Ray would also offer a GPU that torch cannot use
        hide_gpus()
    ray.init("local", num_cpus=embedded_cpus(config), include_dashboard=False)


def _join(address: str) -> None:
    place = urllib.parse.urlsplit(address if "://" in address else f"//{address}")
    if place.hostname and place.port:  # Ray would go on trying a dead address for many minutes
        socket.create_connection((place.hostname, place.port), _CONNECT_SECONDS).close()
    ray.init(address)


def _capacity(embedded: bool) -> Capacity:
    now = ray.cluster_resources()
    # An autoscaling cluster can grow to what its configuration allows.
    most = autoscaling_limits()
    cpus, gpus = (int(max(now.get(key, 0), most.get(key, 0))) for key in ("CPU", "GPU"))
    if embedded:
        return Capacity(cpus, gpus, usable_cores(), None, embedded=True)
    nodes = [int(node["Resources"].get("CPU", 0)) for node in ray.nodes() if node["Alive"]]
    return Capacity(cpus, gpus, cpus, None if cpus > sum(nodes) else tuple(nodes), embedded=False)


def _as_interrupt(number: int, frame: FrameType | None) -> None:
    if not callable(handler := signal.getsignal(signal.SIGINT)):
        raise KeyboardInterrupt
    handler(signal.SIGINT, frame)


def _repeat_lost_interrupt(hook: Callable[[Any], object], lost: Any) -> None:
    """Interrupt again if Python has dropped the interrupt, as it does inside a finaliser."""
    if not isinstance(lost.exc_value, KeyboardInterrupt):
        hook(lost)
        return
    again = threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGTERM))
    again.daemon = True
    again.start()


def _stop_gently_on_sigterm(stack: contextlib.ExitStack) -> None:
    """Treat SIGTERM as Ctrl-C until `stack` closes.

    `ray job stop` and Kubernetes send SIGTERM, on which Ray's own handler would abort.
    """
    if threading.current_thread() is threading.main_thread():
        before = signal.signal(signal.SIGTERM, _as_interrupt)
        stack.callback(signal.signal, signal.SIGTERM, before or signal.SIG_DFL)
        stack.callback(setattr, sys, "unraisablehook", sys.unraisablehook)
        sys.unraisablehook = functools.partial(_repeat_lost_interrupt, sys.unraisablehook)


@contextlib.contextmanager
def connect(config: ClusterConfig, log: Uri) -> Iterator[Capacity]:
    """Join or start a cluster and yield its capacity, with Ray's own output sent to `log`.

    A connection that the calling program has already made is used, and left open.
    """
    address = config.target
    with logging_to(log), in_one_line(log), contextlib.ExitStack() as stack:
        embedded = not ray.is_initialized() and address is None
        if not ray.is_initialized():
            progress.say(f"Ray: {address or 'starting an embedded cluster'} (log: {log})")
            stack.callback(ray.shutdown)
            try:
                _join(address) if address else _start_embedded(config)
            except (OSError, ValueError, ray.exceptions.AuthenticationError) as error:
                cause = str(error).strip().partition("\n")[0]
                raise ConfigError(
                    f"cannot reach Ray at {address or 'this machine'}: {cause}"
                ) from error
            except Exception as error:  # a raylet or GCS that fails to start raises no subclass
                traceback.print_exception(error)
                what = f"cannot join Ray at {address}" if address else "Ray did not start"
                raise ClusterError(f"{what} ({cause_of(error)}); see {log}") from error
            _stop_gently_on_sigterm(stack)
        stack.callback(stop_datasets)
        context = ray.data.DataContext.get_current()
        context.enable_progress_bars = False
        logging.getLogger("ray.data").setLevel(logging.WARNING)
        yield _capacity(embedded)
