"""What the stages of one job share."""

import contextlib
import functools
import posixpath
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

from threadpoolctl import threadpool_limits

from beatssl.common import progress, storage
from beatssl.common.machine import usable_cores
from beatssl.common.monitor import Monitor
from beatssl.common.storage.retry import IOPool
from beatssl.common.units import Uri
from beatssl.corpora import AudioFile, LabelledTrack, list_audio, training_audio
from beatssl.corpora.unlabelled.listing import TrainingAudio
from beatssl.evaluation.labelled_data import (
    LabelledData,
    load_labelled_data,
    load_probe_tracks,
    without_repeats,
)
from beatssl.evaluation.leaks import as_heard, heard_files, queries_of, stored_copies
from beatssl.evaluation.protocols import Split, Tracks
from beatssl.evaluation.sets import ScoredSet, load_sets
from beatssl.fingerprints.search import Finder
from beatssl.job import Job, RunFolder, views_of
from beatssl.models.description import find_model, has_model
from beatssl.models.front_end import FrontEnd
from beatssl.pipeline.digest import digests_of
from beatssl.pipeline.labelled import Clip, load_clip
from beatssl.pipeline.outcome import FileOutcome
from beatssl.pipeline.steps import separator_of
from beatssl.pipeline.view import View
from beatssl.store import Store, sharing
from beatssl.store.ledger import Ledger
from beatssl.store.pinning import added_since
from beatssl.store.stored import StoredSegments, marked_test_in
from beatssl.sweeps.search import variants
from beatssl.sweeps.splits import sweep_splits
from beatssl.workflow.set_names import as_first_named

if TYPE_CHECKING:
    from beatssl.distributed.placement import Avoided
    from beatssl.distributed.resources import Capacity
    from beatssl.evaluation.scoring import Pairs, Scores

Item = TypeVar("Item")
Value = TypeVar("Value")


class Context:
    """Holds what the stages of one job share, and loads each thing when it is first needed."""

    def __init__(self, job: Job, stack: contextlib.ExitStack, *, shares: bool = False) -> None:
        """With `shares`, the job keeps its view of its store safe from others that prepare it."""
        self.job = self._as_given = job
        self._shares, self._is_reader = shares, False
        self._stack = stack
        self._clips: dict[tuple[FrontEnd, Uri], Clip] = {}
        self._excluded: dict[tuple[str, int], frozenset[str]] = {}
        self._checked: dict[str, Ledger] = {}
        self._capacity: Capacity | None = None
        self.test_scores: tuple[Pairs, list[Scores]] | None = None
        """The final model's, once it has been scored."""
        self.heard_tracks: set[Uri] = set()
        """The audio that stands apart in `splits` and `study_sets`, as a model has heard it."""
        self.skipped: list[str] = []
        """For each listed folder that holds other files than audio, a line that counts them."""
        self.monitor = Monitor(job.out and storage.join(job.out, "tensorboard"), stack)

    @functools.cached_property
    def run(self) -> RunFolder:
        return RunFolder.start(self._as_given)

    @functools.cached_property
    def _audio(self) -> TrainingAudio:
        return training_audio(self.job.audio, self.skipped.append)

    @functools.cached_property
    def files(self) -> list[AudioFile]:
        """The job's unlabelled audio, without any that is marked `test`."""
        files, separator = self._audio.files, separator_of(self.views)
        return separator.sources(files) if separator else files

    @functools.cached_property
    def files_to_track(self) -> list[AudioFile]:
        return list_audio(self.job.track.audio, self.skipped.append) if self.job.track else []

    @functools.cached_property
    def variants(self) -> list[Job]:
        """The job, or for a search the jobs that between them need all that any trial will."""
        return variants(self.job)

    @functools.cached_property
    def views(self) -> list[View]:
        """What the job needs of its unlabelled audio."""
        job = self.job
        views = [view for recipe in job.also_prepare for view in views_of(recipe, job)]
        for variant in self.variants:
            if job.method.pretrains and (
                not job.start
                or job.adapts_start
                or "pretrain" in job.plan
                or job.searches_pretraining
            ):
                views.append(variant.view)
            views += [variant.plain_view] if variant.plain_view else []
        return list(dict.fromkeys(views))

    def load_inputs(self) -> list[Sequence[object]]:
        """Load what the stages will ask for, so that a wrong path, label or split raises now."""
        plan = self.job.plan
        return [
            self.splits if "sweep" in plan else (),
            self.study_sets if "study" in plan else (),
            self.files_to_track if "track" in plan else (),
            self.variants,
            self.probe_tracks,
        ]

    @contextlib.contextmanager
    def storing_in(self, folder: Uri) -> Iterator[None]:
        """Give a job that has no store `folder` as its store, for the length of the block."""
        job = self.job
        shares, self._shares = self._shares, False  # no other job knows of this store
        self.job = job.model_copy(update={"store": folder})
        try:
            yield
        finally:
            self.job, self._shares = job, shares

    def ledger(self, view: View) -> Ledger:
        """Read a view's ledger as the last finished `prepare` left it."""
        store = Store(str(self.job.store))
        if self._shares and store.views and not self._is_reader:
            self._stack.enter_context(sharing.reading(store.folder))
            self._is_reader = True
        ledger = store.ledger(view, as_settled=True)
        ledger.require_ready()
        return ledger

    def check_store(self, view: View) -> None:
        """Check that the store is ready, for a job that leaves it as it is.

        A large ledger takes seconds to read, so it is kept for `stored`.
        """
        self._checked[view.key] = self.ledger(view)

    def never_heard(self, view: View, ledger: Ledger) -> frozenset[str]:
        """Give the digests of a view's files that hold test audio, or a copy of some.

        The marks of files that this job does not list are read again, as they may have changed.
        """
        held = frozenset(outcome.digest for outcome in ledger.outcomes.values())
        if (key := (view.key, hash(held))) not in self._excluded:  # `prepare` may have added some
            listed = {file.path for file in self.files}
            tested = marked_test_in(ledger, listed) | self._held_out_files
            copies = stored_copies(ledger, Finder(queries_of(tested)))
            self._excluded[key] = frozenset({*tested.values(), *copies})
        return self._excluded[key]

    def usable(self, view: View, recalled: Container[str] = ()) -> list[FileOutcome]:
        """List the stored files that the job may train or validate on. Nothing is written.

        The files of the digests `recalled` count even if the store has set them aside.
        """
        ledger = self._checked.get(view.key) or self.ledger(view)
        ledger.recall(recalled)
        excluded = self.never_heard(view, ledger)
        return [o for o in ledger.outcomes.values() if o.accepted and o.digest not in excluded]

    def stored(self, view: View) -> StoredSegments:
        if self.job.hears_no_audio:
            return StoredSegments.none()
        ledger = self._checked.pop(view.key, None) or self.ledger(view)
        added: set[str] = set()
        if self._shares:
            record = self.run.path("checkpoints", "files", f"{view.key}.json")
            added = added_since(ledger, record, begun=self.run.has_learned())
        excluded = self.never_heard(view, ledger) | added
        return StoredSegments.of(ledger, self.job.pretrain.validation_share, excluded)

    @functools.cached_property
    def material(self) -> LabelledData:
        job, task = self.job, self.job.finetune.head.task
        labelled = () if job.is_study else job.labelled
        data = load_labelled_data(labelled, job.test, task, skip_bad_labels=job.skip_bad_labels)
        data = as_first_named(data, job.out)
        protocol = job.sweep.protocol if "sweep" in job.plan else None
        if protocol == "cross-validation" or (protocol == "few-shot" and not data.test):
            return without_repeats(data)
        return data

    @functools.cached_property
    def _study_sets(self) -> list[ScoredSet]:
        job = self.job
        return load_sets(job.labelled, for_choosing=True, skip_bad_labels=job.skip_bad_labels)

    @property
    def study_sets(self) -> list[ScoredSet]:
        """The sets that a study scores its trials on."""
        return [replace(s, tracks=as_heard(s.tracks, self.heard_tracks)) for s in self._study_sets]

    @property
    def splits(self) -> list[Split]:
        """The splits of the job's sweep."""
        return [replace(s, test=as_heard(s.test, self.heard_tracks)) for s in self._splits]

    @functools.cached_property
    def _splits(self) -> list[Split]:
        job, data = self.job, self.material
        return list(sweep_splits(job.sweep, data.pool, data.test, job.finetune.shots, job.seed))

    @property
    def test_tracks(self) -> Tracks:
        """Tracks that no model of this job learns from."""
        if "sweep" in self.job.plan and self.job.sweep.protocol == "few-shot":
            return self.splits[0].test
        return self.material.test

    @functools.cached_property
    def probe_tracks(self) -> Tracks:
        job, task = self.job, self.job.finetune.head.task
        return load_probe_tracks(job.probe, task, skip_bad_labels=job.skip_bad_labels)

    @functools.cached_property
    def _held_out_files(self) -> dict[Uri, str]:
        folds = self.splits if "sweep" in self.job.plan else []
        tracks = [*self.test_tracks, *self.probe_tracks, *(t for s in folds for t in s.test)]
        known = dict(self.material.test_files)
        paths = {track.audio for track in tracks} | self._audio.test_audio
        return known | digests_of(paths - known.keys())

    @functools.cached_property
    def held_out(self) -> frozenset[str]:
        """Digests of the audio that training on unlabelled audio must leave out."""
        return frozenset(self._held_out_files.values())

    @functools.cached_property
    def test_audio(self) -> Finder:
        """The finder of copies of the held-out audio, which are left out too."""
        return Finder(queries_of(self._held_out_files))

    def report_overlap(
        self, tested: Sequence[Clip], heard: set[str], fingerprints: Mapping[str, bytes]
    ) -> list[str]:
        """Name the test tracks whose audio a model heard, and set them apart from now on."""
        files = heard_files({clip.track.audio: clip.digest for clip in tested}, heard, fingerprints)
        self.heard_tracks |= files
        return sorted({clip.track.name for clip in tested if clip.track.audio in files})

    def cluster(self) -> "Capacity":
        """Connect to Ray, and check that every stage of the job will fit."""
        if self._capacity is None:
            from beatssl.distributed.cluster import connect
            from beatssl.distributed.metrics import RayMetrics
            from beatssl.distributed.remote import require_importable
            from beatssl.distributed.resources import check_job
            from beatssl.distributed.study_plan import plan_study

            log = self.run.log if self.job.out else storage.join(str(self.job.store), "ray.log")
            capacity = self._stack.enter_context(connect(self.job.cluster, log))
            check_job(self.job, capacity, separator_of(self.views))
            if self.job.is_study:
                plan_study(self.job.cluster, capacity)
            require_importable(self.job.outside_code, capacity.avoided_by_tasks(self.job.cluster))
            self.monitor.metrics = RayMetrics(
                posixpath.basename(self.job.out or str(self.job.store))
            )
            self._capacity = capacity
        return self._capacity

    def avoided(self) -> "Avoided":
        """Name the kind of node that a single task with no GPU keeps off."""
        return self.cluster().avoided_by_tasks(self.job.cluster)

    @property
    def is_remote(self) -> bool:
        """Whether there is a cluster beyond this process to send work to."""
        if self._capacity is None and not self.job.cluster.target:
            return False
        return not self.cluster().embedded

    def map(
        self, title: str, function: Callable[[Item], Value], items: Sequence[Item]
    ) -> list[Value]:
        """Apply `function` to each item: on the cluster if there is one, else in threads."""
        with contextlib.ExitStack() as stack:
            values: Iterable[Value]
            if self.is_remote:
                from beatssl.distributed.remote import cluster_map

                values = cluster_map(function, items, self.avoided())
            else:
                pool = stack.enter_context(IOPool(usable_cores()))
                stack.enter_context(threadpool_limits(1, "blas"))
                values = pool.map(function, items)
            advance = stack.enter_context(progress.bar(title, len(items)))
            results = []
            for value in values:
                results.append(value)
                advance(len(results), "")
            return results

    def clips(self, tracks: Sequence[LabelledTrack], front_end: FrontEnd) -> list[Clip]:
        """Load the tracks' features, which are computed once for all stages and trials."""
        new = {t.audio: t for t in tracks if (front_end, t.audio) not in self._clips}
        if new and not front_end.is_spectrogram:
            from beatssl.distributed.encoding import encode_tracks

            clips = encode_tracks(list(new.values()), front_end, self.job.cluster, self.cluster())
            with progress.bar("Encoding labelled audio", len(new)) as advance:
                for done, clip in enumerate(clips, 1):
                    self._clips[front_end, clip.track.audio] = clip
                    advance(done, "")
        elif new:
            load = functools.partial(load_clip, front_end=front_end)
            loaded = self.map("Reading labelled audio", load, list(new.values()))
            self._clips |= {(front_end, clip.track.audio): clip for clip in loaded}
        return [self._clips[front_end, track.audio] for track in tracks]

    def pretrained(self) -> Uri | None:
        """Find the model that fine-tuning starts from, if there is one."""
        if "pretrain" in self.job.plan:
            return self.run.pretrained
        return find_model(self.job.start) if self.job.start else None

    def final_model(self) -> Uri:
        return self.run.model if has_model(self.run.model) else find_model(str(self.job.start))
