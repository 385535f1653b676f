"""What the stages of one job share."""

import contextlib
import functools
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, TypeVar

from threadpoolctl import threadpool_limits

from beatssl import progress, storage
from beatssl.corpora import AudioFile, LabelledTrack, list_audio
from beatssl.evaluation.material import Material, load_material
from beatssl.job import Job, RunFolder
from beatssl.machine import usable_cores
from beatssl.models.description import find_model, has_model
from beatssl.models.spec import Features
from beatssl.pipeline.labelled import Clip, load_clip
from beatssl.units import Uri

if TYPE_CHECKING:
    from beatssl.distributed.resources import Capacity

Item = TypeVar("Item")
Value = TypeVar("Value")


class Context:
    def __init__(self, job: Job, stack: contextlib.ExitStack) -> None:
        self.job = job
        self._stack = stack
        self._clips: dict[tuple[Features, Uri], Clip] = {}
        self._capacity: Capacity | None = None

    @functools.cached_property
    def run(self) -> RunFolder:
        return RunFolder.start(self.job)

    @functools.cached_property
    def files(self) -> list[AudioFile]:
        return list_audio(self.job.audio)

    @functools.cached_property
    def material(self) -> Material:
        return load_material(self.job.labelled, self.job.test)

    def cluster(self) -> "Capacity":
        """Connect to Ray, and check that every stage of the job will fit."""
        if self._capacity is None:
            from beatssl.distributed.cluster import connect
            from beatssl.distributed.resources import check_job

            log = self.run.log if self.job.out else storage.join(str(self.job.store), "ray.log")
            capacity = self._stack.enter_context(connect(self.job.cluster, log))
            check_job(self.job, capacity)
            self._capacity = capacity
        return self._capacity

    @property
    def is_remote(self) -> bool:
        """Whether there is a cluster beyond this process to send work to."""
        if self._capacity is None and not self.job.cluster.target:
            return False
        return not self.cluster().embedded

    def map(
        self, title: str, function: Callable[[Item], Value], items: Sequence[Item]
    ) -> list[Value]:
        """`function` of each item: on the cluster if there is one, else in threads."""
        with contextlib.ExitStack() as stack:
            values: Iterable[Value]
            if self.is_remote:
                from beatssl.distributed.remote import cluster_map

                values = cluster_map(function, items)
            else:
                pool = ThreadPoolExecutor(usable_cores())
                stack.callback(pool.shutdown, cancel_futures=True)
                stack.enter_context(threadpool_limits(1, "blas"))
                values = pool.map(function, items)
            advance = stack.enter_context(progress.bar(title, len(items)))
            results = []
            for value in values:
                results.append(value)
                advance(len(results), "")
            return results

    def clips(self, tracks: Sequence[LabelledTrack], features: Features) -> list[Clip]:
        """Each track's features are computed once, whichever stages and trials use them."""
        new = {t.audio: t for t in tracks if (features, t.audio) not in self._clips}
        if new:
            load = functools.partial(load_clip, features=features)
            loaded = self.map("Reading labelled audio", load, list(new.values()))
            self._clips |= {(features, clip.track.audio): clip for clip in loaded}
        return [self._clips[features, track.audio] for track in tracks]

    def pretrained(self) -> Uri | None:
        """The model that fine-tuning starts from."""
        if "pretrain" in self.job.plan:
            return self.run.pretrained
        return find_model(self.job.start) if self.job.start else None

    def final_model(self) -> Uri:
        return self.run.model if has_model(self.run.model) else find_model(str(self.job.start))
