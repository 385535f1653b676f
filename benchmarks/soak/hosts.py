"""Three hosts in network namespaces, with a Ray cluster on them and moto as their S3.

The namespace that this runs in holds their bridge and nothing else, so no packet can leave it.
"""

import contextlib
import json
import os
import secrets
import socket
import subprocess
import sys
import urllib.request
from pathlib import Path
from typing import Any

import psutil

from tests.distributed.conftest import RAY, answers
from tests.faults.harm import drain, is_alive, kill, titled
from tests.faults.proxy import Proxy
from tests.support import wait_for

BUCKET = "s3://music"
_HUB, _HEAD = "10.77.0.1", "10.77.0.10"
_NAMES = {"head": _HEAD, "first": "10.77.0.11", "second": "10.77.0.12"}
_GCS, _DASHBOARD, _MOTO = f"{_HEAD}:6379", f"http://{_HEAD}:8265", "http://127.0.0.1:5000"


def ip(words: str, *prefix: str) -> None:
    subprocess.run([*prefix, "ip", *words.split()], check=True)


class Host:
    """Has its own address and name, and its own empty disk at `home`, which no other can see."""

    def __init__(self, name: str, folder: Path, s3: str) -> None:
        self.name, self.address, self.home = name, _NAMES[name], str(folder / "home")
        self._log, self._s3 = folder / f"{name}.log", s3
        script = (
            f"mount -t tmpfs none {self.home} && mount -t tmpfs none /dev/shm && "
            f"mount --bind {folder}/hosts /etc/hosts && hostname {name} && echo up && "
            "exec sleep infinity"
        )
        command = ["unshare", "--net", "--mount", "--uts", "sh", "-c", script]
        self._holder = subprocess.Popen(command, stdout=subprocess.PIPE)
        if not (self._holder.stdout and self._holder.stdout.readline()):
            raise SystemExit("the soak needs the right to make namespaces and mounts")
        self._enter = ["nsenter", "--net", "--mount", "--uts", f"--target={self._holder.pid}"]
        ip(f"link add to-{name} type veth peer name eth0 netns {self._holder.pid}")
        ip(f"link set to-{name} master hub up")
        for words in (f"addr add {self.address}/24 dev eth0", "link set eth0 up", "link set lo up"):
            ip(words, *self._enter)

    def processes(self) -> list[psutil.Process]:
        own, found = os.readlink(f"/proc/{self._holder.pid}/ns/net"), []
        for process in psutil.process_iter():
            with contextlib.suppress(OSError):
                inside = os.readlink(f"/proc/{process.pid}/ns/net") == own
                found += [process] * (inside and process.pid != self._holder.pid)
        return found

    def raylet(self) -> psutil.Process | None:
        return next(filter(is_alive, titled(self.processes(), "--raylet_socket_name")), None)

    def start_ray(self) -> None:
        """Start this host's node, in place of whatever is left of an earlier one."""
        kill(self.processes())
        head = ["--head", "--num-cpus=0", f"--dashboard-host={_HEAD}", "--disable-usage-stats"]
        command = [RAY, "start", "--block", f"--node-ip-address={self.address}"]
        command += head if self.address == _HEAD else [f"--address={_GCS}", "--num-cpus=3"]
        command += [f"--object-store-memory={1500 * 2**20}"]
        own = dict.fromkeys(("HOME", "TMPDIR", "RAY_TMPDIR", "BEATSSL_CACHE"), self.home)
        with self._log.open("ab") as log:
            subprocess.Popen(
                [*self._enter, "env", f"--chdir={self.home}", *command],
                env=os.environ | own | {"AWS_ENDPOINT_URL": self._s3},
                stdout=log,
                stderr=log,
            )
        wait_for(lambda: titled(self.processes(), "DashboardAgent"), f"Ray on {self.name}")


class Cluster:
    """The hosts reach S3 through `proxy`, and this process reaches it directly."""

    def __init__(self, folder: Path) -> None:
        if [name for _, name in socket.if_nameindex() if _is_up(name)] not in ([], ["lo"]):
            raise SystemExit("the soak must have a network namespace of its own")
        ip("link set lo up")
        for words in ("link add hub type bridge", f"addr add {_HUB}/24 dev hub", "link set hub up"):
            ip(words)
        (folder / "home").mkdir()
        names = {"localhost": "127.0.0.1"} | _NAMES
        (folder / "hosts").write_text("".join(f"{at} {name}\n" for name, at in names.items()))
        for name in [n for n in os.environ if n.lower().endswith("_proxy") or n.startswith("AWS_")]:
            del os.environ[name]
        self.proxy, self._last = Proxy(_MOTO, _HUB), ""
        os.environ.update(
            PATH=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            AWS_ENDPOINT_URL=_MOTO,
            AWS_ACCESS_KEY_ID="test",
            AWS_SECRET_ACCESS_KEY="test",
            AWS_DEFAULT_REGION="us-east-1",
            AWS_EC2_METADATA_DISABLED="true",
            GLOO_SOCKET_IFNAME="eth0",
            OMP_NUM_THREADS="1",
            RAY_AUTH_MODE="token",
            RAY_AUTH_TOKEN=secrets.token_hex(16),
            RAY_USAGE_STATS_ENABLED="0",
            RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="1",  # 0 would forbid a second node
            RAY_worker_niceness="0",
        )
        quiet: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        subprocess.Popen([sys.executable, "-m", "moto.server", "-H", "127.0.0.1"], **quiet)
        self.head, *self.workers = (Host(name, folder, self.proxy.url) for name in _NAMES)
        self.head.start_ray()
        self.replace_lost_nodes()
        create = urllib.request.Request(f"{_MOTO}/music", b"", method="PUT")
        wait_for(lambda: answers(create), "moto")
        wait_for(lambda: answers(self._request("")), "Ray's dashboard")

    def replace_lost_nodes(self) -> None:
        for host in self.workers:
            if not host.raylet():
                host.start_ray()

    def drain(self, host: Host, seconds: int) -> None:
        drain(host.raylet(), _GCS, seconds)

    def submit(self, *arguments: str) -> str:
        """Send a beatssl command through `ray job submit`, and return the job's name."""
        name = f"soak-{secrets.token_hex(4)}"
        command = [RAY, "job", "submit", f"--address={_DASHBOARD}", f"--submission-id={name}"]
        command += ["--no-wait", "--", "python", "-m", "beatssl", *arguments]
        subprocess.run(command, check=True, capture_output=True, timeout=120)
        self._last = name
        return name

    def _request(self, path: str) -> urllib.request.Request:
        headers = {"Authorization": f"Bearer {os.environ['RAY_AUTH_TOKEN']}"}
        return urllib.request.Request(f"{_DASHBOARD}/api/jobs/{path}", headers=headers)

    def _ask(self, path: str) -> Any:
        with urllib.request.urlopen(self._request(path), timeout=60) as reply:
            return json.load(reply)

    def status(self, job: str) -> str:
        return self._ask(job)["status"]

    def output(self, job: str) -> str:
        return self._ask(f"{job}/logs")["logs"]

    def last_output(self) -> str:
        return self.output(self._last) if self._last else ""


def _is_up(interface: str) -> bool:
    return psutil.net_if_stats()[interface].isup
