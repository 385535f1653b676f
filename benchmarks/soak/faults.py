"""The kinds of fault. Each returns whether it found something to hurt."""

import time
from collections.abc import Callable
from random import Random
from typing import NamedTuple

from benchmarks.soak.hosts import Cluster, Host, ip
from tests.faults.harm import kill, titled

_NOTICE_SECONDS = 3


class Target(NamedTuple):
    cluster: Cluster
    chance: Random
    submit: Callable[[], None]
    """Submits the job once more."""
    doubled: bool
    """Whether a second submission has yet to end."""

    def busy_host(self, word: str) -> Host | None:
        """Choose a host that trains, or else one with any process whose title has `word`."""
        for title in ("RayTrainWorker", word):
            if hosts := [h for h in self.cluster.workers if titled(h.processes(), title)]:
                return self.chance.choice(hosts)
        return None

    def kill_one(self, *words: str) -> bool:
        everything = [process for host in self.cluster.workers for process in host.processes()]
        if found := [process for word in words for process in titled(everything, word)]:
            kill([self.chance.choice(found)])
        return bool(found)

    def answer(self, fault: str, seconds: float) -> bool:
        self.cluster.proxy.rule = lambda request: fault
        time.sleep(seconds)
        self.cluster.proxy.rule = lambda request: None
        return True


def kill_node(target: Target) -> bool:
    if host := target.busy_host("MapWorker"):
        kill(host.processes())
    return bool(host)


def drain_node(target: Target) -> bool:
    """Drain a node while it trains, which is when Ray Train would restart by itself."""
    if host := target.busy_host("RayTrainWorker"):
        target.cluster.drain(host, _NOTICE_SECONDS)
        time.sleep(_NOTICE_SECONDS)
        kill(host.processes())
    return bool(host)


def cut_off_host(target: Target) -> bool:
    if host := target.busy_host("MapWorker"):
        ip(f"link set to-{host.name} down")
        time.sleep(target.chance.uniform(5, 40))
        ip(f"link set to-{host.name} up")
    return bool(host)


def kill_driver(target: Target) -> bool:
    kill(drivers := titled(target.cluster.head.processes(), "-m beatssl run"))
    return bool(drivers)


def refuse(target: Target) -> bool:
    """Deny all requests, but not while a second driver starts.

    A driver whose first request is denied takes its credentials to be wrong, and rightly ends.
    """
    return not target.doubled and target.answer("denied", target.chance.uniform(0.2, 5))


def submit_twice(target: Target) -> bool:
    target.submit()
    return True


FAULTS: dict[str, Callable[[Target], bool]] = {
    "actor": lambda target: target.kill_one("MapWorker", "ImplicitFunc", "EvaluationWorker"),
    "worker": lambda target: target.kill_one("RayTrainWorker"),
    "node": kill_node,
    "driver": kill_driver,
    "drain": drain_node,
    "partition": cut_off_host,
    "outage": lambda target: target.answer(
        target.chance.choice(["503", "reset", "slow down"]), target.chance.uniform(2, 40)
    ),
    "refusal": refuse,
    "double": submit_twice,
}
