"""The phases of the `rhythm` method: generated music, then real audio that it has labelled."""

import bisect
import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from beatssl.common import storage
from beatssl.common.settings import Settings
from beatssl.common.storage.retry import IOPool
from beatssl.common.units import Seconds, Uri
from beatssl.errors import DataError
from beatssl.methods._phases import Phases, PretrainingJob, Training
from beatssl.methods.rhythm import RhythmMethod
from beatssl.methods.rhythm.generating import generating_stage
from beatssl.models.description import WEIGHTS_NAME, find_model
from beatssl.models.digest import model_digest
from beatssl.models.saved import load_model
from beatssl.pipeline.batches import Arrays, Segments
from beatssl.pipeline.data_stage import RunStage
from beatssl.pipeline.digest import digest_file
from beatssl.store import SegmentIndex
from beatssl.store.labels import LabelFiles
from beatssl.store.parts import IO_THREADS
from beatssl.training.labelling import Label, label_files

if TYPE_CHECKING:
    from beatssl.store.stored import StoredSegments

_LABELS_READ = 200
_CLEAR_BEAT = 0.5  # activation
_SLOWEST_BEAT: Seconds = 1.5
# Only these settings name a folder of labels, so that a new setting moves no existing folder.
_OF_LABELLING = "at segments versions full_strength beat_confidence downbeat_confidence"
_OF_THE_DECODER = (
    "name min_bpm max_bpm transition_lambda observation_lambda threshold correct num_tempi "
    "beats_per_bar bar_weights tightness peak_threshold constant_tempo"
)


def _spelled(settings: Settings, keys: str) -> str:
    values = (f"{key}={getattr(settings, key)!r}" for key in keys.split())
    return f"{type(settings).__name__}({', '.join(values)})"


@dataclass(frozen=True)
class LabelledSegments:
    """Joins stored segments with the labels that a model gave them."""

    segments: Segments
    labels: LabelFiles

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, index: int) -> Arrays:
        segment, label = self.labels[index]
        return self.segments[segment] | label


class Mixture:
    """Repeats `real` segments and `generated` ones, so that the latter make up `share`."""

    def __init__(self, real: Segments, generated: Segments, share: float) -> None:
        self._real, self._generated, odds = real, generated, share / (1 - share)
        passes = math.ceil(len(generated) / odds / len(real)) if share else 1
        self._border = passes * len(real)
        self._length = self._border + round(odds * self._border)

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: int) -> Arrays:
        source = self._real if index < self._border else self._generated
        return source[index % len(source)]


def _seconds_of_music(labels: LabelFiles, segments: int) -> Seconds:
    """Estimate how much of the audio in `segments` has clear beats, from some of its labels."""
    with IOPool(IO_THREADS) as pool:
        spread = range(0, len(labels), math.ceil(len(labels) / _LABELS_READ))
        sample = [label for _, label in pool.map(labels.__getitem__, spread)]
    clear = (label["beats"][label["strengths"][:, 0] > _CLEAR_BEAT] for label in sample)
    gaps = np.concatenate([np.diff(beats) for beats in clear])
    return float(gaps[gaps < _SLOWEST_BEAT].sum()) * segments / len(sample)


class RhythmPhases(Phases):
    """Feeds generated music first, and after each round of labelling real audio beside it.

    The run's checkpoint says which phase it is in, and the files in the store say how far a data
    stage has come. A round's teacher is the checkpoint at its step, which stays until it is done.
    """

    def __init__(
        self,
        job: PretrainingJob,
        method: RhythmMethod,
        stored: "StoredSegments",
        run_stage: RunStage,
    ) -> None:
        super().__init__(job, stored, run_stage)
        self._method, self._decoder = method, method.labelling.decoder(job.spec.decoder)
        if method.labelling.at:
            self._require_music(len(stored.train) * method.segment_seconds, "there are at most")
        stage, held_out = generating_stage(job, method.generated)
        self.complete(stage)
        self._validation = SegmentIndex.of_parts(stage.paths()[:held_out])
        self._generated = SegmentIndex.of_parts(stage.paths()[held_out:], copied=True)

    def survey(self) -> tuple[Sequence[Arrays], Sequence[Arrays]]:
        config, seed = self.job.pretrain, self.job.seed
        source = self.stored.train if len(self.stored.train) else self._generated
        sample = source.lazy_sample(config.statistics_segments, seed)
        return sample, self._validation.lazy_sample(config.validation_examples, seed)

    def begin(self, step: int, task: Training) -> tuple[Segments, int]:
        method, total = self._method, self.job.pretrain.steps
        borders = method.labelling.steps(total)
        rounds = bisect.bisect_right(borders, step)
        until = [*borders, total][rounds]
        if not rounds and not method.contrast_weight:
            return self._generated, until
        real: Segments = self.stored.train
        if rounds:
            real = LabelledSegments(real, self._labels(rounds, borders[rounds - 1], task))
        return Mixture(real, self._generated, method.generated.share), until

    def _require_music(self, seconds: Seconds, finding: str) -> None:
        least, job = self._method.labelling.least_minutes, self.job
        if seconds < 60 * least:
            source = ", ".join(job.audio[:3]) or job.store
            raise DataError(
                f"{source}: {finding} {seconds / 60:.1f} minutes of audio, and learning from less "
                f"than {least:g} may make the model worse; give more music, in a new run"
            )

    def _folder(self, step: int, task: Training) -> Uri:
        """Name the folder for the labels of the round at `step`.

        The name includes the loss history, so labels from another teacher are never reused.
        """
        history = [r for r in task.checkpoints.progress().history if r["step"] <= step]
        past: list[object] = [(record["loss"], record["seconds"]) for record in history]
        segments = (sorted(self.stored.heard), len(self.stored.train))
        labelling = _spelled(self._method.labelling, _OF_LABELLING)
        if not step:  # there is no history yet, and the teacher is the starting model
            weights = storage.join(find_model(str(self.job.start)), WEIGHTS_NAME)
            drawn = len(self.stored.train) > (self._method.labelling.segments or math.inf)
            others = (self._decoder, self.job.pretrain.precision, drawn and self.job.seed)
            past = [(digest_file(weights)[0], repr(others))]
        past += map(model_digest, self._method.teachers)
        identity = f"({past}, {segments}, {labelling}, {_spelled(self._decoder, _OF_THE_DECODER)})"
        name = hashlib.sha256(identity.encode()).hexdigest()[:12]
        return storage.join(self.stored.folder, "labels", f"step{step}-{name}")

    def _labels(self, rounds: int, step: int, task: Training) -> LabelFiles:
        job, config, segments = self.job, self._method.labelling, self.stored.train
        order = np.random.default_rng([job.seed, 3, rounds]).permutation(len(segments))
        chosen = np.sort(order[: config.segments])
        labels = label_files(self._folder(step, task), len(chosen))
        model = task.model_so_far() if step else load_model(str(job.start), trust_code=job.trusted)
        teacher = model.respecified(job.spec.changed({"decoder": self._decoder}))
        others, precision = list(map(load_model, self._method.teachers)), job.pretrain.precision
        self.complete(Label(teacher, config, precision, segments, chosen, labels, others))
        if rounds == 1 and config.least_minutes:
            self._require_music(
                _seconds_of_music(labels, len(segments)),
                "the model finds a clear beat in only about",
            )
        # The starting model's labels stay, since other runs from that model share them.
        for earlier in filter(None, config.steps(job.pretrain.steps)[: rounds - 1]):
            storage.remove(self._folder(earlier, task))
        return labels
