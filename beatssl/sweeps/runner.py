"""How one trial runs."""

import functools
import statistics
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from beatssl.common.units import Uri
from beatssl.corpora import LabelledTrack
from beatssl.evaluation.protocols import Split
from beatssl.evaluation.scoring import predict, track_rows
from beatssl.finetuning.plan import Scorer, finetune_model
from beatssl.job import Job, vary
from beatssl.models.front_end import FrontEnd
from beatssl.models.model import RhythmModel
from beatssl.pipeline.labelled import Clip
from beatssl.pretraining.local import pretrain_here
from beatssl.store.stored import StoredSegments
from beatssl.sweeps.trials import Result, Trial
from beatssl.training.loop import Progress, Record

Report = Callable[[int, float], None]
"""Takes the percentage of the trial done and its validation score so far. It may end the trial."""

_JUDGED_AT = (25, 50)  # percentages of pretraining at which a trial is fine-tuned, to be compared


@dataclass(frozen=True)
class TrialRunner:
    """Runs the trials of a sweep, and holds what they all share."""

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
        percents = list(_JUDGED_AT)

        def judge(record: Record, model: Callable[[], RhythmModel]) -> None:
            if (
                job.sweep.asha
                and percents
                and 100 * record["step"] >= percents[0] * job.pretrain.steps
            ):
                best = self._finetune(job, model(), split, score)[1].best_score
                report(percents.pop(0), best or 0.0)

        return pretrain_here(job, self.stored[job.view.key], judge)

    def run(self, trial: Trial, score: Scorer, report: Report) -> tuple[Result, RhythmModel]:
        """Train and test one trial, and return its result and the model of its first split."""
        job, start = vary(self.job, trial.settings) if trial.settings else self.job, None
        validates = bool(trial.splits[0].validation)
        own_pretraining = trial.arm == "pretrained" and job.searches_pretraining
        if own_pretraining:
            start = self._pretrain(job, trial.splits[0], score, report)
        elif trial.arm == "pretrained":
            start = self.pretrained
        models, tested = [], []
        runs: list[Result] = []

        def on_record(best: list[float], record: Record) -> None:
            done = (len(runs) + record["step"] / record["total_steps"]) / len(trial.splits)
            if validates and "val_score" in record and not own_pretraining and done < 1:
                best.append(record["val_score"])
                report(
                    int(100 * done), statistics.fmean([*(r["val_score"] for r in runs), max(best)])
                )

        for split in trial.splits:
            model, state = self._finetune(
                job, start, split, score, functools.partial(on_record, [])
            )
            pairs = predict(model, self._clips(job, split.test))
            rows = track_rows(split.test, score(model.spec, pairs, quick=False))
            tested += [{"fold": split.fold, "draw": split.draw, **row} for row in rows]
            runs.append(
                {
                    "val_score": state.best_score if validates else None,
                    "best_step": state.best_step,
                    "history": state.history,
                }
            )
            models.append(model)
        val_score = statistics.fmean(run["val_score"] for run in runs) if validates else None
        result = {"status": "finished", "val_score": val_score, "runs": runs, "test": tested}
        return result, models[0]
