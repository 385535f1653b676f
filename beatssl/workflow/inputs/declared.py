"""What each stage reads, beside the settings that a run's `config.yaml` holds."""

import hashlib
import posixpath
from collections.abc import Iterable

from beatssl.common import storage
from beatssl.common.units import Uri
from beatssl.corpora import AudioFile, LabelledTrack, is_validation
from beatssl.corpora.files import is_audio, visible_files
from beatssl.evaluation.baselines import TRACKERS
from beatssl.evaluation.labelled_data import digests
from beatssl.job import RunFolder
from beatssl.models.description import has_model
from beatssl.models.digest import model_digest
from beatssl.pipeline.view import View
from beatssl.store import Store
from beatssl.workflow.context import Context
from beatssl.workflow.inputs.audio import AudioDigests
from beatssl.workflow.stages import baselines, finetune

Items = dict[str, str]
"""The name of each thing that was read, by a digest of all in it that a result depends on."""
Inputs = dict[str, Items]
"""By kind. A kind that only one of two records has is not compared."""

AUDIO, STORED, PROBE = "audio files", "stored files", "probe tracks"
_DIGITS = 24


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:_DIGITS]


def _content(path: Uri) -> str:
    return hashlib.sha256(storage.read_bytes(path)).hexdigest()


def _baseline_digest(name: str) -> str:
    if name in TRACKERS:
        return name
    if baselines.is_model(name):
        return model_digest(name)
    files = sorted(visible_files(name).items())
    return _digest([(file, _content(entry.path)) for file, entry in files if not is_audio(file)])


class Declared:
    """Gives the inputs of each stage of a job, by a method of the stage's name.

    No digest depends on where a folder lies, so a moved or copied one is no change.
    """

    def __init__(self, context: Context, run: RunFolder) -> None:
        self._context, self._job, self._run = context, context.job, run
        self._labelled_audio: dict[Uri, str] = {}
        self.digests = AudioDigests(run.path("inputs", "digests.json"))
        self.recalled: set[str] = set()
        """Digests of the stored files that an unfinished stage reads even if they are set aside."""

    def pretrain(self) -> Inputs:
        probe = self._tracks(self._context.probe_tracks)
        teachers = {model_digest(name): "" for name in self._job.method.teachers}
        inputs = self._unlabelled([self._job.view]) | self._start() | {PROBE: probe}
        return inputs | ({"the teachers": teachers} if teachers else {})

    def sweep(self) -> Inputs:
        job, data, variants = self._job, self._context.material, self._context.variants
        pretrains = job.searches_pretraining and "pretrained" in job.arms
        views = [v.view for v in variants if pretrains] + [v.plain_view for v in variants]
        inputs = {
            "labelled tracks": self._tracks(data.pool, with_marks=True),
            "test tracks": self._tracks(data.test),
        }
        return inputs | self._unlabelled(views) | self._tuned_start()

    def study(self) -> Inputs:
        """Leave out the audio and the starting models, which each trial keeps with its result."""
        sets = self._context.study_sets
        tracks = [self._tracks(found.tracks, found.trim) for found in sets]
        return {"labelled tracks": {digest: name for own in tracks for digest, name in own.items()}}

    def finetune(self) -> Inputs:
        split = finetune.split_of(self._context)
        inputs = {
            "training tracks": self._tracks(split.train, with_marks=True),
            "validation tracks": self._tracks(split.validation),
        }
        return inputs | self._unlabelled([self._job.plain_view]) | self._tuned_start()

    def evaluate(self) -> Inputs:
        model = self._run.model if has_model(self._run.model) else self._job.start
        scored = {model_digest(model): ""} if model else {}
        return {"test tracks": self._tracks(self._context.test_tracks), "the model": scored}

    def baselines(self) -> Inputs:
        names = {place: posixpath.basename(place) for place in self._job.baselines}
        return {
            "test tracks": self._tracks(baselines.tested(self._context)),
            "baselines": {_digest(n, _baseline_digest(place)): n for place, n in names.items()},
        }

    def _start(self) -> Inputs:
        start = self._job.start
        return {"the starting model": {model_digest(start): ""}} if start else {}

    def _tuned_start(self) -> Inputs:
        return {} if "pretrain" in self._job.plan else self._start()

    def _tracks(
        self, tracks: Iterable[LabelledTrack], *more: object, with_marks: bool = False
    ) -> Items:
        tracks, audio, items = list(tracks), self._labelled_audio, {}
        audio |= digests([track for track in tracks if track.audio not in audio])
        for track in tracks:
            times, positions = track.annotation.times, track.annotation.positions
            bars = None if positions is None else positions.tolist()
            labels = (times.tolist(), bars, track.tempo, track.has_beats, track.is_draft)
            marks = (track.split == "val", track.fold) if with_marks else ()
            items[_digest(track.name, audio[track.audio], labels, marks, more)] = track.name
        return items

    def audio_digests(self) -> list[str]:
        """Give the digest of each of the job's unlabelled files."""
        files, store = self._context.files, self._job.store and Store(self._job.store)
        views = [view for view in self._context.views if store and view.key in store.views]
        wanted = store and views and self.digests.lacking(files)
        return self.digests.of(files, store.ledger(views[0]) if store and wanted else None)

    def key_of(self, file: AudioFile, digest: str) -> str:
        """Give a file's key among the inputs, which also says whether it trains or validates."""
        return digest + " val" * is_validation(file, self._job.pretrain.validation_share)

    def _unlabelled(self, views: Iterable[View | None]) -> Inputs:
        """List the job's `audio`, or if it names none the files that it takes from its store."""
        job, context, used = self._job, self._context, {view for view in views if view}
        if not used or job.hears_no_audio:
            return {}
        if job.audio:
            files = zip(context.files, self.audio_digests(), strict=True)
            return {
                AUDIO: {self.key_of(f, d): f.name for f, d in files if d not in context.held_out}
            }
        stored = (outcome for view in used for outcome in context.usable(view, self.recalled))
        return {STORED: {self.key_of(o.file, o.digest): o.file.name for o in stored}}
