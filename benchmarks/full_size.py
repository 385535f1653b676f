"""A rehearsal of `full_plp.yaml`: the time to its first step, and the memory that the head needs.

python benchmarks/full_size.py [--keep FOLDER]

The store has the ledger and the Parquet footers of 165,000 tracks and 1.4 million segments. Every
row of a part points at the same bytes, so it takes about 2 GB. The job opens it, fits the input's
scaling, builds the real network and starts four CPU workers on the 282,000 steps of `plp-paper`.
Each worker stops when it has its first batch. For Linux.
"""

import argparse
import contextlib
import dataclasses
import hashlib
import io
import itertools
import json
import multiprocessing
import resource
import shutil
import struct
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import psutil
from pyarrow import parquet

from beatssl.common.monitor import Monitor
from beatssl.job import Job, make_job

TRACKS_A_PART = 32  # the default of cluster.files_per_task
SEGMENTS_A_PART = 272
ON_THE_HEAD = ("SplitCoordinator", "TrainController")


def full_job(folder: str, store: Path, settings: Sequence[str] = ()) -> Job:
    cluster = {"train_workers": 4, "cpus_per_worker": 1, "feed_actors": 2, "use_gpu": False}
    places = {"store": str(store), "out": f"{folder}/run"}
    return make_job(places | {"recipe": "plp-paper", "cluster": cluster}, settings)


def track_path(part: int, track: int) -> str:
    return f"s3://music/data/fma_full/part{part:06d}/{track:06d}.mp3"


def part_template(job: Job, scratch: Path) -> tuple[bytes, bytes]:
    """Build the data of a part with one real segment, and a footer that lists it many times."""
    from beatssl.pipeline.view import Piece
    from beatssl.store.parts import write_part

    rate = job.features.sample_rate
    times = np.arange(21 * rate) / rate
    clicks = np.random.default_rng(0).normal(0, 0.2, len(times)) * np.exp(-50 * (times % 0.5))
    segment, *_ = job.view.segments(Piece(clicks.astype(np.float32), rate, 0.0, (0.0, 21.0)))
    segment.arrays["song"] = np.array(0)
    write_part(str(scratch), [("0" * 64, track_path(0, 0), segment)])
    whole = scratch.read_bytes()
    footer, row = parquet.read_metadata(scratch), parquet.read_metadata(scratch)
    for _ in range(SEGMENTS_A_PART - 1):
        footer.append_row_groups(row)
    keys = [
        (track_path(0, n % TRACKS_A_PART), 20.0 * (n // TRACKS_A_PART))
        for n in range(SEGMENTS_A_PART)
    ]
    # The list of rows comes from an empty table's footer, to which the rows' places are added.
    schema = footer.schema.to_arrow_schema().with_metadata({"beatssl.rows": json.dumps(keys)})
    parquet.write_metadata(schema, str(scratch), metadata_collector=[footer])
    parquet.read_metadata(scratch).write_metadata_file(listing := io.BytesIO())
    (length,) = struct.unpack("<I", whole[-8:-4])
    return whole[: -8 - length], listing.getvalue()[4:]


def write_store(folder: str, store: Path, parts: int) -> None:
    from beatssl.corpora import AudioFile
    from beatssl.pipeline.outcome import FileOutcome
    from beatssl.store import Store

    job = full_job(folder, store)
    ledger = Store(str(job.store)).add(job.view)
    data, footer = part_template(job, Path(folder, "template"))
    Path(ledger.folder).mkdir(exist_ok=True)
    for part in range(parts):
        name = f"{part:016x}.parquet"
        own = footer.replace(b"part000000", b"part%06d" % part)
        Path(ledger.folder, name).write_bytes(data + own)
        for track in range(TRACKS_A_PART):
            path = track_path(part, track)
            file = AudioFile(path, 2**22, 0, path, path, None)
            segments = len(range(track, SEGMENTS_A_PART, TRACKS_A_PART))
            digest = hashlib.sha256(path.encode()).hexdigest()
            ledger.add(FileOutcome(file, digest, 20.0 * segments, segments, parts=[name]))
    ledger.settle()


@dataclasses.dataclass
class FirstStep:
    """Travels to the workers with the real task, and ends where that would begin to compute."""

    task: Any
    checkpoints: Any
    until: None = None

    def run(self, batches: Iterator[Any], *rest: Callable[[Any], None]) -> None:
        import torch.distributed

        list(self.task.validation)
        next(batches)
        torch.distributed.barrier()
        now = time.time()
        titles = {p: " ".join(p.info["cmdline"] or ()) for p in psutil.process_iter(["cmdline"])}
        raylet = psutil.Process().parent()
        family = raylet.parent().children(recursive=True)
        helpers = [p for p in family if any(name in titles.get(p, "") for name in ON_THE_HEAD)]
        memory = sum(process.memory_info().rss for process in helpers)
        cpu = 0.0
        for process in family:
            with contextlib.suppress(psutil.NoSuchProcess):
                cpu += sum(process.cpu_times()[:4])  # its own and its ended children's
        rest[-1]({"step": 1, "loss": 0, "time": now, "helpers": memory, "cpu": cpu})


class Rehearsed(Exception):
    """Ends the job at its first step, with the first worker's record and the job's size."""


class FirstRecord(Monitor):
    def record(self, stage: str, record: Any) -> None:
        self.last = record


def rehearse(folder: str, store: Path, settings: Sequence[str]) -> None:
    """Run the job as `beatssl run` does, but with `FirstStep` as the workers' task."""
    marks = {"": time.time()}
    from beatssl.workflow import context, run_job

    connect, index = context.Context.cluster, context.Context.stored

    def cluster(self: context.Context) -> Any:
        marks.setdefault("importing, and checking the store", time.time())
        capacity = connect(self)
        marks.setdefault("starting Ray", time.time())
        return capacity

    def stored(self: context.Context, view: Any) -> Any:
        from beatssl.distributed import pretrain

        stack.enter_context(mock.patch.object(pretrain, "train", train))
        found = index(self, view)
        marks["importing torch, and indexing the store"] = time.time()
        return found

    def train(job: Job, run: Any, feed: Any, plan: Any, builder: Any, task: Any, _: Any) -> None:
        from beatssl.distributed import pretrain

        marks["sampling, and building the network"] = time.time()
        first, monitor = FirstStep(task, task.checkpoints), FirstRecord(None, stack)
        pretrain._train_phase(job, run, feed, plan, builder, first, monitor)
        segments = len(feed.stored.train) + len(feed.stored.validation)
        raise Rehearsed(monitor.last, f"{segments:,} segments, {job.pretrain.steps:,} steps")

    with contextlib.ExitStack() as stack:
        stack.enter_context(mock.patch.multiple(context.Context, cluster=cluster, stored=stored))
        try:
            run_job(full_job(folder, store, settings))
        except Rehearsed as end:
            record, size = end.args
    print(size)
    marks["starting workers and feeders"] = record["time"]
    for (_, began), (name, ended) in itertools.pairwise(marks.items()):
        print(f"{ended - began:6.1f} s  {name}")
    usage = resource.getrusage(resource.RUSAGE_SELF)
    print(f"{record['time'] - marks['']:6.1f} s  to step 1 (target: 40)")
    print(f"The driver took {usage.ru_utime + usage.ru_stime:.0f} s of CPU time.")
    print(f"Its peak memory was {usage.ru_maxrss * 1024 / 1e9:.2f} GB (target: 2).")
    print(f"Ray's processes had taken {record['cpu']:.0f} s of CPU time by step 1.")
    print(f"Ray's coordinators beside it held {record['helpers'] / 1e9:.2f} GB at step 1.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--segments", type=int, default=1_400_000)
    parser.add_argument("--keep", metavar="FOLDER", help="write the store here, or use it again")
    parser.add_argument("settings", nargs="*", metavar="KEY=VALUE", help="changes to the training")
    options = parser.parse_args()
    parts = -(-options.segments // SEGMENTS_A_PART)
    with tempfile.TemporaryDirectory() as folder:
        store = Path(options.keep or folder, f"store-{parts}").absolute()
        if not store.exists():
            unfinished = store.with_suffix(".partial")
            shutil.rmtree(unfinished, ignore_errors=True)
            # In another process, so that neither its imports nor its memory count.
            writer = multiprocessing.Process(target=write_store, args=(folder, unfinished, parts))
            writer.start()
            writer.join()
            if writer.exitcode:
                raise SystemExit(writer.exitcode)
            unfinished.rename(store)
        rehearse(folder, store, options.settings)


if __name__ == "__main__":
    main()
