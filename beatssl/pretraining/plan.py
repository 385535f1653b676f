"""A job's pretraining, before and after the loop. Ray Train and a search's trials both use it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import torch

from beatssl.common.units import Uri
from beatssl.corpora import is_validation
from beatssl.errors import DataError
from beatssl.fingerprints.files import FingerprintFolder
from beatssl.job import Job
from beatssl.models.model import RhythmModel
from beatssl.models.saved import load_model
from beatssl.pipeline.batches import Arrays, BatchBuilder
from beatssl.pretraining.worker import Pretraining, validation_batches
from beatssl.store import SegmentIndex
from beatssl.store.ledger import Ledger
from beatssl.training.checkpoint import Checkpoints

ONLY_TEST_AUDIO = "all usable audio belongs to the test set or the probe, and is never trained on"

Finish = Callable[[RhythmModel, Sequence[Arrays]], RhythmModel]
"""Has the method's `finish` run elsewhere, and returns the adjusted model."""


@dataclass(frozen=True)
class StoredSegments:
    """One view of a store, without test audio."""

    train: SegmentIndex
    validation: SegmentIndex
    heard: set[str]
    """Digests of the training files."""
    folder: Uri = ""
    """The view's, in the store."""

    @classmethod
    def of(cls, ledger: Ledger, validation_share: float, excluded: frozenset[str]) -> Self:
        usable = [o for o in ledger.outcomes.values() if o.accepted and o.digest not in excluded]
        if not usable:
            raise DataError(f"{ledger.folder}: {ONLY_TEST_AUDIO}")
        everything = {outcome.digest for outcome in usable}
        train = {
            o.digest for o in usable if not is_validation(o.file, validation_share)
        } or everything
        training, validation = SegmentIndex.of_each(ledger, [train, everything - train])
        return cls(training, validation, train, ledger.folder)

    @classmethod
    def none(cls) -> Self:
        """Stand for the segments of a job that has no audio."""
        return cls(SegmentIndex.of_parts([]), SegmentIndex.of_parts([]), set())

    def fingerprints(self) -> dict[str, bytes]:
        """Read the fingerprints of the training files from the store."""
        return dict(FingerprintFolder(self.folder).read(self.heard)) if self.folder else {}

    def survey(self, job: Job) -> tuple[Sequence[Arrays], Sequence[Arrays]]:
        """Give some training segments, for the input's statistics, and the validation segments."""
        sample = self.train.lazy_sample(job.pretrain.statistics_segments, job.seed)
        return sample, self.validation.lazy_sample(job.pretrain.validation_examples, job.seed)


def plan_pretraining(
    job: Job,
    sample: Sequence[Arrays],
    held_out: Sequence[Arrays],
    workers: int,
    checkpoints: Checkpoints,
    keep: Callable[[Iterator[Arrays]], Sequence[Arrays]] = list,
) -> tuple[BatchBuilder, Pretraining]:
    """Build the job's model, and give the maker of its batches and the task of its workers.

    `sample` sets the scaling of a new model's input, and `held_out` makes the validation batches.
    `keep` gets those batches one at a time, and returns the sequence that holds them.
    """
    torch.manual_seed(job.seed)
    spec = job.model_spec(pretraining=True)
    if job.start:
        model = load_model(job.start, trust_code=job.trusted).respecified(spec)
    else:
        model = RhythmModel(spec)
        model.encoder.standardise.fit(arrays["features"] for arrays in sample)
    builder = BatchBuilder(job.method, job.features, job.pretrain.batch_size, workers, job.seed)
    validation = keep(validation_batches(held_out, builder))
    return builder, Pretraining(
        model, job.method, job.pretrain, validation, checkpoints, job.seed, job.method.keeps_best
    )


def finished_model(
    job: Job,
    task: Pretraining,
    sample: Sequence[Arrays],
    heard: set[str],
    finish: Finish | None = None,
) -> RhythmModel:
    """Give the model of the checkpoint that is kept, adjusted by the method's `finish`."""
    model = task.model.cpu().eval()
    model.load_state_dict(task.checkpoints.best_model_weights())
    if finish:
        model = finish(model, sample)
    else:
        job.method.finish(model, sample)
    model.heard |= heard
    model.recipe, model.recipe_settings = job.recipe, job.recipe_settings
    return model
