import os
import secrets
import signal
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from tests.support import free_port

RAY = str(Path(sys.executable).with_name("ray"))


def answers(request):
    try:
        with urllib.request.urlopen(request, timeout=2):
            return True
    except OSError:
        return False


@pytest.fixture(scope="session")
def head():
    """A real `ray start --head` with four CPUs and token authentication."""
    port, dashboard, token = free_port(), f"127.0.0.1:{free_port()}", secrets.token_hex(16)
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": token,
        "RAY_metrics_report_interval_ms": "2000",
        "RAY_worker_niceness": "0",
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    }
    # Not pytest's folder: the paths of Ray's sockets must be short.
    with tempfile.TemporaryDirectory(prefix="ray", ignore_cleanup_errors=True) as folder:
        command = [RAY, "start", "--head", "--block", "--num-cpus=4", f"--port={port}"]
        command += [f"--dashboard-port={dashboard.split(':')[1]}", f"--temp-dir={folder}"]
        command += [f"--dashboard-agent-listen-port={free_port()}"]
        process = psutil.Popen(command, env=environment, stdout=subprocess.DEVNULL)
        try:
            headers = {"Authorization": f"Bearer {token}"}
            request = urllib.request.Request(f"http://{dashboard}/api/jobs/", headers=headers)
            deadline = time.monotonic() + 300
            while not answers(request):
                assert process.poll() is None and time.monotonic() < deadline, "Ray did not start"
                time.sleep(0.5)
            yield SimpleNamespace(
                ray=RAY,
                address=f"127.0.0.1:{port}",
                url=f"http://{dashboard}",
                env=environment,
                folder=folder,
            )
        finally:
            family = [process, *process.children(recursive=True)]
            process.send_signal(signal.SIGTERM)
            for survivor in psutil.wait_procs(family, timeout=10)[1]:
                survivor.kill()
