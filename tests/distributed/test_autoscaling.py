"""A job under Ray's own autoscaler, whose "nodes" are processes on this machine."""

import json
import os
import secrets
import signal
import subprocess
import tempfile
import time
from pathlib import Path

import psutil
import pytest
from ray.autoscaler._private.fake_multi_node.node_provider import (
    FAKE_HEAD_NODE_ID,
    FAKE_HEAD_NODE_TYPE,
    FakeMultiNodeProvider,
)

from beatssl.distributed.placement import NODE_LABEL
from tests.distributed.conftest import RAY
from tests.support import TINY, beatssl, free_port

pytestmark = [pytest.mark.ray, pytest.mark.slow]

_STORE_BYTES = 200 * 2**20
_COMMANDS = ("setup", "head_setup", "worker_setup", "head_start_ray", "worker_start_ray")


def launcher_settings(address):
    def kind(most, **resources):
        resources["object_store_memory"] = _STORE_BYTES
        return {"resources": resources, "node_config": {}, "min_workers": 0, "max_workers": most}

    # Under its own name, Ray looks for a file of defaults that is not in its wheel.
    module = f"{FakeMultiNodeProvider.__module__}.{FakeMultiNodeProvider.__name__}"
    provider = {"type": "external", "module": module}
    provider |= {"gcs_address": address, "use_node_id_as_ip": True}
    provider |= {"disable_node_updaters": True, "disable_launch_config_check": True}
    return {
        "cluster_name": "test",
        "max_workers": 2,
        "idle_timeout_minutes": 10,
        "auth": {},
        "file_mounts": {},
        "cluster_synced_files": [],
        **{f"{kind}_commands": [] for kind in _COMMANDS},
        "provider": provider,
        "head_node_type": FAKE_HEAD_NODE_TYPE,
        "available_node_types": {
            FAKE_HEAD_NODE_TYPE: kind(0, CPU=0),
            "cpu": kind(1, CPU=2) | {"labels": {NODE_LABEL: "cpu"}},
            "gpu": kind(1, CPU=2, GPU=1) | {"labels": {NODE_LABEL: "gpu"}},
        },
    }


@pytest.fixture(scope="module")
def lone_head():
    """As `ray up` leaves it: no CPUs, no workers, and the launcher's settings in its home."""
    port = free_port()
    with tempfile.TemporaryDirectory(prefix="ray", ignore_cleanup_errors=True) as home:
        settings = Path(home, "ray_bootstrap_config.yaml")
        settings.write_text(json.dumps(launcher_settings(f"127.0.0.1:{port}")))
        environment = os.environ | {
            "HOME": home,
            "RAY_ADDRESS": f"127.0.0.1:{port}",
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(16),
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
            "RAY_worker_niceness": "0",
        }
        autoscaler = {
            "RAY_FAKE_CLUSTER": "1",
            "RAY_enable_autoscaler_v2": "1",
            "AUTOSCALER_UPDATE_INTERVAL_S": "1",
            "RAY_CLOUD_INSTANCE_ID": FAKE_HEAD_NODE_ID,
            "RAY_OVERRIDE_NODE_ID_FOR_TESTING": FAKE_HEAD_NODE_ID,
        }
        command = [RAY, "start", "--head", "--block", "--num-cpus=0", f"--port={port}"]
        command += ["--include-dashboard=false", f"--temp-dir={home}"]
        command += [f"--dashboard-agent-listen-port={free_port()}"]
        command += [f"--object-store-memory={_STORE_BYTES}", f"--autoscaling-config={settings}"]
        process = psutil.Popen(command, env=environment | autoscaler, stdout=subprocess.DEVNULL)
        try:
            deadline = time.monotonic() + 300
            while not list(Path(home).glob("session_latest/sockets/raylet")):
                assert process.poll() is None and time.monotonic() < deadline, "Ray did not start"
                time.sleep(0.5)
            yield environment
        finally:
            family = [process, *process.children(recursive=True)]
            process.send_signal(signal.SIGTERM)
            for survivor in psutil.wait_procs(family, timeout=10)[1]:
                survivor.kill()


def test_a_job_and_its_dry_run_start_the_workers_they_need(lone_head, unlabelled, tmp_path):
    job = tmp_path / "job.yaml"
    job.write_text(f"audio: {unlabelled}\nstore: {tmp_path}/store\nout: {tmp_path}/run\n")
    command = ["run", job, *TINY, "cluster.use_gpu=false"]
    done = beatssl(*command, env=lone_head, timeout=900)
    assert done.returncode == 0, done.stderr
    assert json.loads((tmp_path / "run/metrics.json").read_text())["pretrain"]["steps"] == 20

    elsewhere = [f"store={tmp_path}/other", f"out={tmp_path}/again", "--dry-run", "--sample=4"]
    dry = beatssl(*command, *elsewhere, env=lone_head, timeout=900)
    assert dry.returncode == 0, dry.stderr
    assert "up to 4 CPUs and 1 GPU" in dry.stdout and "on the cluster's workers" in dry.stdout
    assert "on 2 data actors" in dry.stdout
    assert sorted(path.name for path in tmp_path.iterdir()) == ["job.yaml", "run", "store"]

    status = subprocess.run(
        [RAY, "status"], env=lone_head, capture_output=True, text=True, timeout=300
    )
    assert " 1 cpu\n" in status.stdout and " 1 gpu\n" not in status.stdout, status.stdout
