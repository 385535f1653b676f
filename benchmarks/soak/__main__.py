"""Runs jobs on three hosts under a seeded schedule of faults, and checks how they end.

python -m benchmarks.soak [--faults 100] [--minutes 240]

Run it as root on Linux, from the top of the checkout, with the `dev` extra and iproute2. It moves
itself into namespaces of its own, so it reaches no network, and all that it started ends with it.
It exits with 1 if a job fails, differs from an unbroken one, or is not done in time.
"""

import argparse
import itertools
import os
import re
import signal
import statistics
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from random import Random
from typing import Any

from benchmarks.soak import jobs
from benchmarks.soak.faults import FAULTS, Target
from benchmarks.soak.hosts import BUCKET, Cluster

_NAMESPACES = ["unshare", "--net", "--pid", "--mount-proc", "--fork", "--kill-child"]
_SAVED_WORK = re.compile(r"(PUT|POST) .*(\.parquet|\.npy|/latest\.|/trials/|/metrics\.json)")


class Run:
    """One job's submissions, until one of them succeeds."""

    def __init__(self, cluster: Cluster, job_file: str) -> None:
        self.cluster, self.job_file, self.submitted = cluster, job_file, list[str]()
        self.done, self.killed = False, False
        self.submit()

    def submit(self) -> None:
        self.submitted.append(self.cluster.submit("run", self.job_file))

    def tend(self) -> None:
        """Wait a moment, replace lost nodes, and submit again if the driver was killed."""
        time.sleep(1)
        self.cluster.replace_lost_nodes()
        for job in list(self.submitted):
            if (status := self.cluster.status(job)) in ("PENDING", "RUNNING"):
                continue
            self.submitted.remove(job)
            said = self.cluster.output(job)
            if status == "FAILED" and not self.killed and "let it finish, stop it" not in said:
                raise SystemExit(f"A job failed that should have gone on:\n{said}")
        if not self.submitted:
            self.done, self.killed = not self.killed, False
            if not self.done:
                self.submit()

    def until_work_is_saved(self) -> None:
        while self.killed:  # what a dead driver's actors still save does not show a recovery
            self.tend()
        seen = self.cluster.proxy.seen
        seen.clear()
        while not self.done and not any(_SAVED_WORK.match(line) for line, _ in list(seen)):
            self.tend()

    def finish(self) -> None:
        while not self.done:
            self.tend()


class Soak:
    def __init__(self, cluster: Cluster, options: argparse.Namespace) -> None:
        self.cluster, self.options, self.chance = cluster, options, Random(options.seed)
        self.costs: dict[str, list[float]] = defaultdict(list)
        """For each kind, the seconds from each fault until the job next saved any work."""
        self._deck: list[str] = []

    @property
    def faults_left(self) -> int:
        return self.options.faults - sum(map(len, self.costs.values()))

    def _strike(self, run: Run) -> None:
        """Deal the next fault that finds a target. Each kind comes once before any comes again."""
        self._deck = self._deck or self.chance.sample(self.options.kinds, len(self.options.kinds))
        for kind in self._deck:
            began = time.monotonic()
            if FAULTS[kind](Target(self.cluster, self.chance, run.submit, len(run.submitted) > 1)):
                run.killed |= kind == "driver"
                self._deck.remove(kind)
                run.until_work_is_saved()
                self.costs[kind].append(time.monotonic() - began)
                print(f"  {kind}: work was saved again after {self.costs[kind][-1]:.0f} s")
                return

    def run(self, name: str, root: str, folder: Path) -> list[str]:
        """Take one job through its faults, and return how it differs from an unbroken one."""
        run = Run(self.cluster, jobs.write_job(name, root, self.options.steps))
        run.until_work_is_saved()
        while not run.done and self.faults_left:
            self._strike(run)
            for _ in range(self.chance.randint(1, self.options.pause)):
                run.tend()
        run.finish()
        if "sweep" in jobs.JOBS[name][0]:
            Run(self.cluster, jobs.write_sweep(root)).finish()
        return jobs.differences(name, root, folder)

    def report(self) -> None:
        print("\nfault      count  seconds until work was saved again: median, longest")
        for kind, costs in sorted(self.costs.items()):
            print(f"{kind:10} {len(costs):5} {statistics.median(costs):6.0f} {max(costs):6.0f}")


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--kinds", nargs="+", choices=FAULTS, default=list(FAULTS))
    parser.add_argument("--jobs", nargs="+", choices=jobs.JOBS, default=list(jobs.JOBS))
    parser.add_argument("--steps", type=int, default=200, help="of each job's pretraining")
    parser.add_argument("--pause", type=int, default=15, help="the most seconds between faults")
    parser.add_argument("--minutes", type=float, default=240, help="after which it gives up")
    parser.add_argument("--seed", type=int, default=0)
    return parser.parse_args()


def _out_of_time(*_: Any) -> None:
    raise SystemExit("The soak ran out of time.")


def main() -> None:
    options = _options()
    if os.getpid() != 1:  # the first process of a namespace takes all others with it when it ends
        os.execvp("unshare", [*_NAMESPACES, sys.executable, "-u", *sys.orig_argv[1:]])
    signal.signal(signal.SIGALRM, _out_of_time)
    signal.alarm(round(60 * options.minutes))
    with tempfile.TemporaryDirectory(prefix="soak", ignore_cleanup_errors=True) as folder:
        soak = Soak(cluster := Cluster(Path(folder)), options)
        jobs.upload_music(Path(folder))
        try:
            for number, name in enumerate(itertools.cycle(options.jobs)):
                if number >= len(options.jobs) and not soak.faults_left:
                    break
                print(f"Run {number + 1}: {name}")
                if found := soak.run(name, f"{BUCKET}/{number}", Path(folder, str(number))):
                    raise SystemExit(f"The run differs from an unbroken one: {'; '.join(found)}")
                print("  It ended as an unbroken run does.")
        except SystemExit:
            print(cluster.last_output(), file=sys.stderr)
            raise
        finally:
            soak.report()


if __name__ == "__main__":
    main()
