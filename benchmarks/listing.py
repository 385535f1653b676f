"""Listing and planning a corpus of empty files, beside a plain walk of the same folder.

python benchmarks/listing.py
"""

import argparse
import contextlib
import itertools
import os
import tempfile
import time
from pathlib import Path

from beatssl.distributed.prepare import write_parts
from beatssl.job import make_job
from beatssl.pipeline.chunks import FileTask
from beatssl.store import Store
from beatssl.workflow.context import Context


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=200_000)
    count = parser.parse_args().files
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        audio, store = f"{folder}/audio", f"{folder}/store"
        for number in range(count):
            (parent := Path(audio, f"{number // 1000:03d}")).mkdir(parents=True, exist_ok=True)
            (parent / f"{number:06d}.mp3").touch()
        marks = [time.perf_counter()]
        for parent, _, names in os.walk(audio):
            for name in names:
                os.stat(os.path.join(parent, name))
        marks.append(time.perf_counter())
        context = Context(
            job := make_job({"audio": audio, "store": store, "stages": "prepare"}), stack
        )
        missing = Store(store).add(job.view).missing(context.files, [audio])
        keys = (job.view.key,)
        file_tasks = [FileTask(file, keys) for file in context.files if file.path in missing]
        marks.append(time.perf_counter())
        chunks = write_parts(file_tasks, [job.view], store, job.cluster, context.cluster())
        next(chunks)
        marks.append(time.perf_counter())
        del chunks
    walk, plan, first = (after - before for before, after in itertools.pairwise(marks))
    print(
        f"{len(file_tasks):,} files: os.walk and stat {walk:.1f} s; "
        f"listing and planning {plan:.1f} s"
    )
    print(f"then {first:.1f} s to start Ray, hand out the work and get the first result")


if __name__ == "__main__":
    main()
