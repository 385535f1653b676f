"""How one trial runs."""

import copy
import functools
import itertools
import statistics
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from beatssl.common.units import Uri
from beatssl.corpora import LabelledTrack
from beatssl.evaluation.protocols import Split
from beatssl.evaluation.scoring import track_rows
from beatssl.finetuning.plan import Scorer, finetune_model
from beatssl.job import Job, vary
from beatssl.models.front_end import FrontEnd
from beatssl.models.model import RhythmModel
from beatssl.pipeline.labelled import Clip
from beatssl.pretraining.plan import StoredSegments, finished_model, plan_pretraining
from beatssl.sweeps.trials import Result, Trial
from beatssl.training.checkpoint import Checkpoints
from beatssl.training.loop import Progress, Record, best_device

Report = Callable[[int, float], None]
"""Takes the percentage of the trial done and its validation score so far. It may end the trial."""

_PROBES = (25, 50)  # percentages of pretraining at which a trial is fine-tuned, to be compared


@dataclass(frozen=True)
class TrialRunner:
    """What all trials of a sweep share."""

    job: Job
    clips: Mapping[tuple[FrontEnd, Uri], Clip]
    pretrained: RhythmModel | None
    stored: Mapping[str, StoredSegments]
    """By view key."""

    def _clips(self, job: Job, tracks: Sequence[LabelledTrack]) -> list[Clip]:
        front_end = job.model_spec().front_end
        return [self.clips[front_end, track.audio] for track in tracks]

    def _finetune(
        self,
        job: Job,
        start: RhythmModel | None,
        split: Split,
        score: Scorer,
        on_record: Callable[[Record], None] = lambda record: None,
    ) -> tuple[RhythmModel, Progress]:
        seed = hash((job.seed, split.draw, split.fold)) % 2**32
        train, validation = self._clips(job, split.train), self._clips(job, split.validation)
        stored = self.stored[job.plain_view.key] if job.plain_view else None
        return finetune_model(
            job, start, train, validation, stored, on_record, seed=seed, score=score
        )

    def _pretrain(self, job: Job, split: Split, score: Scorer, report: Report) -> RhythmModel:
        stored, probes = self.stored[job.view.key], list(_PROBES)
        sample, held_out = stored.survey(job)
        with tempfile.TemporaryDirectory() as folder:
            builder, task = plan_pretraining(job, sample, held_out, 1, Checkpoints(folder))

            def probe(record: Record) -> None:
                if probes and 100 * record["step"] >= probes[0] * job.pretrain.steps:
                    percent, start = probes.pop(0), copy.deepcopy(task.model).cpu()
                    if job.sweep.asha:
                        job.method.finish(start, sample)
                        report(
                            percent, self._finetune(job, start, split, score)[1].best_score or 0.0
                        )

            batches = (builder.share(stored.train, step, 0) for step in itertools.count())
            task.run(batches, best_device(), 0, 1, probe)
            return finished_model(job, task, sample, stored.heard)

    def run(self, trial: Trial, score: Scorer, report: Report) -> tuple[Result, RhythmModel]:
        """The trial's result, and the model of its first split."""
        job, start = vary(self.job, trial.settings), None
        own_pretraining = trial.arm == "pretrained" and job.searches_pretraining
        if own_pretraining:
            start = self._pretrain(job, trial.splits[0], score, report)
        elif trial.arm == "pretrained":
            start = self.pretrained
        models, tested = [], []
        runs: list[Result] = []

        def on_record(best: list[float], record: Record) -> None:
            done = (len(runs) + record["step"] / job.finetune.total_steps) / len(trial.splits)
            if "val_score" in record and not own_pretraining and done < 1:
                best.append(record["val_score"])
                report(
                    int(100 * done), statistics.fmean([*(r["val_score"] for r in runs), max(best)])
                )

        for split in trial.splits:
            model, state = self._finetune(
                job, start, split, score, functools.partial(on_record, [])
            )
            pairs = [(c.track, model.activations(c.features)) for c in self._clips(job, split.test)]
            rows = track_rows(split.test, score(model.spec, pairs, quick=False))
            tested += [{"fold": split.fold, "draw": split.draw, **row} for row in rows]
            runs.append(
                {
                    "val_score": state.best_score,
                    "best_step": state.best_step,
                    "history": state.history,
                }
            )
            models.append(model)
        val_score = statistics.fmean(run["val_score"] for run in runs)
        return {"status": "finished", "val_score": val_score, "runs": runs, "test": tested}, models[
            0
        ]
