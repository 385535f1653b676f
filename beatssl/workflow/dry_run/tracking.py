"""The time of the track stage."""

import dataclasses
import functools
import math
import tempfile
import time
from collections.abc import Sequence

from threadpoolctl import threadpool_limits

from beatssl.catalogue import Catalogue
from beatssl.common import progress
from beatssl.common.units import Seconds, Uri
from beatssl.distributed.resources import plan_tracking
from beatssl.tracking.outcome import Item
from beatssl.workflow.context import Context
from beatssl.workflow.dry_run.site import Site
from beatssl.workflow.dry_run.stage import StageTime
from beatssl.workflow.dry_run.words import count, duration
from beatssl.workflow.stages.track import catalogue_of, outstanding

_FILES = 8


def _time(catalogue: Catalogue, items: Sequence[Item]) -> tuple[Seconds, Seconds]:
    """The time that one thread takes for `items`, and the length of their audio."""
    with tempfile.TemporaryDirectory() as folder:
        catalogue = dataclasses.replace(catalogue, out=folder, skip_existing=False)
        catalogue.track(items[0])  # loads the model
        with threadpool_limits(1):
            began = time.perf_counter()
            audio = sum(catalogue.track(item).seconds for item in items)
        return time.perf_counter() - began, audio


def track(context: Context, site: Site, run: Uri) -> StageTime:
    catalogue, files = catalogue_of(context, run), context.files_to_track
    actors = plan_tracking(context.job.cluster, site.capacity)
    resources = count(actors, "data actor")
    if context.job.trains:
        return StageTime("track", None, "unknown", resources, ["Its model is made by this job."])
    if not (items := outstanding(catalogue, files)):
        return StageTime("track", 0, "done")
    progress.say("Timing a few files.")
    sizes = {file.path: max(file.size, 1) for file in files}
    items.sort(key=lambda item: sizes[item.audio])
    stride = math.ceil(len(items) / _FILES)
    sample = items[stride // 2 :: stride]
    seconds, audio = site.measure(functools.partial(_time, catalogue, sample))
    scale = sum(sizes[item.audio] for item in items) / sum(sizes[item.audio] for item in sample)
    basis = (
        f"Measured: {duration(seconds)} of one core for {count(len(sample), 'file')}. Scaled by "
        f"size to {count(len(items), 'file')}, about {duration(audio * scale)} of audio."
    )
    wall = site.wall((seconds * scale, min(actors, len(items))))
    return StageTime("track", wall, "about", resources, [basis])
