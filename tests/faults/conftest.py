import math
import os
import secrets
import subprocess
import tempfile

import psutil
import pytest

from beatssl.common import storage
from beatssl.common.storage import copies, objects, retry
from tests.distributed.conftest import RAY
from tests.faults.harm import drain, family, kill, titled
from tests.faults.proxy import Proxy
from tests.support import free_port, wait_for

_MEMORY = f"--object-store-memory={1500 * 2**20}"


class Cluster:
    """A head with no CPUs, and nodes with loopback addresses and folders of their own."""

    def __init__(self, folder, variables):
        self.folder, self.nodes, self._started, port = folder, [], [], free_port()
        self.env = variables | {
            "RAY_ADDRESS": f"127.0.0.2:{port}",
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(16),
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "1",  # 0 would forbid a second node
            "RAY_worker_niceness": "0",
        }
        self._head = ["--head", f"--port={port}", "--include-dashboard=false"]

    def _start(self, *options):
        command = [RAY, "start", "--block", _MEMORY, *options, "--dashboard-agent-listen-port=0"]
        command += ["--min-worker-port=0", "--max-worker-port=0"]
        command += [f"--node-ip-address=127.0.0.{2 + len(self._started)}"]
        home = tempfile.mkdtemp(dir=self.folder)
        node = psutil.Popen(command, cwd=home, env=os.environ | self.env, stdout=subprocess.DEVNULL)
        self._started.append(node)
        wait_for(lambda: titled(family(node), "Agent") or node.poll() is not None, "a node")
        assert node.poll() is None, "a node did not start"
        return node

    def start(self):
        self._start(*self._head, f"--temp-dir={self.folder}", "--num-cpus=0")
        self.add_node()
        self.add_node()

    def add_node(self):
        self.nodes.append(self._start(f"--address={self.env['RAY_ADDRESS']}", "--num-cpus=2"))

    def titled(self, word):
        return titled([process for node in self.nodes for process in family(node)], word)

    def kill_node_of(self, process):
        node = next(node for node in self.nodes if process in family(node))
        self.nodes.remove(node)
        kill(family(node))

    def drain_node_of(self, process):
        (raylet,) = titled(process.parents(), "--raylet_socket_name")
        drain(raylet, self.env["RAY_ADDRESS"], 1, os.environ | self.env)

    def stop(self):
        kill([process for node in self._started for process in family(node)])


def forget_clients():
    objects.client.cache_clear()
    objects._known_buckets.clear()
    storage._opened_object.cache_clear()
    copies._paths.clear()
    os.environ.pop(retry.ANSWERED_VARIABLE, None)


@pytest.fixture
def proxy(s3, monkeypatch):
    """This process reaches S3 through it, with short pauses and no repeats by the client itself."""
    monkeypatch.setattr(objects, "_QUICK_REPEATS", 0)
    monkeypatch.setattr(retry, "_FIRST_PAUSE", 0.001)
    monkeypatch.setattr(retry, "_REFUSAL_PATIENCE", 0.1)
    monkeypatch.setattr(retry, "_noticed", -math.inf)
    with Proxy(s3["AWS_ENDPOINT_URL"]) as server:
        monkeypatch.setenv("AWS_ENDPOINT_URL", server.url)
        forget_clients()
        yield server
        forget_clients()


@pytest.fixture(scope="module")
def cluster(s3):
    # Not pytest's folder: the paths of Ray's sockets must be short.
    with tempfile.TemporaryDirectory(prefix="ray", ignore_cleanup_errors=True) as folder:
        nodes = Cluster(folder, s3)
        try:
            nodes.start()
            yield nodes
        finally:
            nodes.stop()
