"""The track stage: results for a whole catalogue."""

import dataclasses
import functools
import math
import tempfile
import time
from typing import TYPE_CHECKING, Any

from threadpoolctl import threadpool_limits

from beatssl.catalogue import Catalogue
from beatssl.common import progress, storage
from beatssl.common.tables import write_csv
from beatssl.common.units import Seconds, Uri
from beatssl.corpora import AudioFile
from beatssl.distributed.resources import plan_tracking
from beatssl.tracking.outcome import Item
from beatssl.tracking.replacing import SETTLED
from beatssl.tracking.summary import Summary
from beatssl.workflow.context import Context
from beatssl.workflow.estimating import DONE, Estimate, count, duration

if TYPE_CHECKING:
    from beatssl.workflow.estimating.bench import Bench


def catalogue_of(context: Context, run: Uri) -> Catalogue:
    job = context.job
    assert job.track is not None
    decoder = {} if job.finetunes else job.decoder.model_dump()
    model = context.run.model if job.trains else job.start
    return Catalogue(
        storage.join(run, "tracks"),
        job.track.formats,
        model,
        decoder,
        skip_existing=True,
        renew=True,
        isolate=True,
        trust_code=job.trusted,
    )


def outstanding(catalogue: Catalogue, files: list[AudioFile]) -> list[Item]:
    """List the files that may lack a result of this model. No audio is read."""
    items = catalogue.plan(files)
    verdicts = zip(items, catalogue.verdicts(items), strict=True)
    return [item for item, each in verdicts if {*each.values()} - SETTLED]


def track(context: Context) -> dict[str, Any]:
    run, files = context.run, context.files_to_track
    catalogue = catalogue_of(context, run.folder)
    items, failures, seconds = outstanding(catalogue, files), [], 0.0
    summary, tracked = Summary(run.path("summary.csv")), 0
    if items:
        from beatssl.distributed.tracking import track_items

        outcomes = track_items(catalogue, items, context.job.cluster, context.cluster())
        with progress.bar("Tracking", len(items)) as advance:
            for done, outcome in enumerate(outcomes, 1):
                seconds += outcome.seconds
                tracked += outcome.status == "tracked"
                context.monitor.file(outcome.seconds, None)
                summary.add(outcome)
                if warning := outcome.found.get("warning"):
                    progress.say(f"beatssl: {outcome.audio}: {warning}")
                if outcome.error:
                    progress.say(f"beatssl: {outcome.error}")
                    reason = outcome.error.removeprefix(f"{outcome.audio}: ")
                    failures.append({"path": outcome.audio, "reason": reason})
                advance(done, f"{len(failures)} failed" if failures else "")
    summary.write()
    write_csv(run.path("failed.csv"), ("path", "reason"), sorted(failures, key=lambda f: f["path"]))
    return {
        "folder": catalogue.out,
        "tracked": tracked,
        "skipped": len(files) - tracked - len(failures),
        "failed": len(failures),
        "hours": seconds / 3600,
    }


def _time(catalogue: Catalogue, items: list[Item]) -> tuple[Seconds, Seconds]:
    """Give the time that one thread takes for `items`, and the length of their audio."""
    with tempfile.TemporaryDirectory() as folder:
        catalogue = dataclasses.replace(catalogue, out=folder, skip_existing=False)
        catalogue.track(items[0])  # loads the model
        with threadpool_limits(1):
            began = time.perf_counter()
            audio = sum(catalogue.track(item).seconds for item in items)
        return time.perf_counter() - began, audio


def estimate(context: Context, bench: "Bench") -> Estimate:
    """Estimate the stage from eight files of all sizes."""
    actors, files = plan_tracking(context.job.cluster, bench.capacity), context.files_to_track
    resources, catalogue = count(actors, "data actor"), catalogue_of(context, bench.run.folder)
    if context.job.trains:
        return Estimate(None, "unknown", resources, ["Its model is made by this job."])
    sizes = {file.path: max(file.size, 1) for file in files}
    if not (items := sorted(outstanding(catalogue, files), key=lambda item: sizes[item.audio])):
        return DONE
    progress.say("Timing a few files.")
    stride = math.ceil(len(items) / 8)
    sample = items[stride // 2 :: stride]
    seconds, audio = bench.measure(functools.partial(_time, catalogue, sample))
    scale = sum(sizes[item.audio] for item in items) / sum(sizes[item.audio] for item in sample)
    basis = (
        f"Measured: {duration(seconds)} of one core for {count(len(sample), 'file')}. Scaled by "
        f"size to {count(len(items), 'file')}, about {duration(audio * scale)} of audio."
    )
    busy = min(actors, len(items))
    return Estimate(bench.wall((seconds * scale, busy)), "about", resources, [basis], busy)
