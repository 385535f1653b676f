"""A real MLflow server on loopback."""

import contextlib
import os
import subprocess
import sys

import psutil

from tests.distributed.conftest import answers
from tests.support import free_port, wait_for


@contextlib.contextmanager
def running_mlflow(folder):
    """Gives its clients' variables."""
    port = free_port()
    variables = {
        "MLFLOW_TRACKING_URI": f"http://127.0.0.1:{port}",
        "MLFLOW_DISABLE_TELEMETRY": "true",
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    }
    command = [sys.executable, "-m", "mlflow", "server", f"--port={port}", "--workers=1"]
    command += ["--host=127.0.0.1", f"--backend-store-uri=sqlite:///{folder}/mlflow.db"]
    quiet = dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
    server = psutil.Popen(command, cwd=folder, env=os.environ | variables, **quiet)
    try:
        wait_for(lambda: answers(f"http://127.0.0.1:{port}/health"), "MLflow")
        yield variables
    finally:
        for process in [*server.children(recursive=True), server]:
            process.kill()
