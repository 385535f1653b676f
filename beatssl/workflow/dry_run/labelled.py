"""The time of the sweep, finetune and evaluate stages."""

import functools
import math
from collections.abc import Sequence

from beatssl.common import progress
from beatssl.common.units import Seconds
from beatssl.distributed.resources import gpus_to_finetune, plan_sweep
from beatssl.evaluation.protocols import Split
from beatssl.finetuning.schedule import Schedule
from beatssl.job import Job
from beatssl.sweeps.search import grid
from beatssl.sweeps.trials import rate_trials
from beatssl.workflow.context import Context
from beatssl.workflow.dry_run.corpus import Corpus
from beatssl.workflow.dry_run.site import Site
from beatssl.workflow.dry_run.stage import NO_GPU, StageTime
from beatssl.workflow.dry_run.steps import Tuning, time_finetuning, time_pretraining
from beatssl.workflow.dry_run.unlabelled import examples_in, measured
from beatssl.workflow.dry_run.words import count, duration
from beatssl.workflow.stages.finetune import split_of

_TRACKS = 3


def _trials(job: Job, splits: Sequence[Split]) -> list[Sequence[Split]]:
    """List the splits that each trial fine-tunes on."""
    if job.sweep.protocol != "search":
        return [trial.splits for trial in rate_trials(job, splits)]
    optuna = job.sweep.searcher == "optuna"
    return [splits] * (job.sweep.samples if optuna else len(list(grid(job.sweep.space))))


class Labelled:
    """Estimates the sweep, finetune and evaluate stages from one measurement of fine-tuning."""

    def __init__(self, context: Context, site: Site) -> None:
        self.context, self.job, self.site = context, context.job, site
        self.gpus = gpus_to_finetune(self.job.cluster, site.capacity)

    @functools.cached_property
    def _speeds(self) -> Tuning:
        progress.say("Timing steps of fine-tuning.")
        tracks = self.context.material.pool or self.context.material.test
        chosen = tracks[:: math.ceil(len(tracks) / _TRACKS)]
        alone = self.site.capacity.embedded and "sweep" not in self.job.plan
        threads = self.site.capacity.cores if alone else 1
        measure = functools.partial(time_finetuning, self.job, chosen, threads)
        return self.site.measure(measure, self.gpus)

    def _reading(self, tracks: int) -> Seconds:
        return self.site.wall((tracks * self._speeds.reading, self.site.capacity.spare(0)))

    def _schedule(self, split: Split) -> Schedule:
        validates, pretrained = bool(split.validation), self.job.has_pretrained
        return Schedule.of(self.job, len(split.train), validates=validates, pretrained=pretrained)

    def _one_run(self, split: Split) -> Seconds:
        schedule, speeds = self._schedule(split), self._speeds
        config = schedule.last
        student, extra = (schedule.student or config).self_training, config.unlabelled_batch_size
        own = schedule.student_steps
        examples = (schedule.total_steps - own) * (config.batch_size + extra)
        examples += own * (student.batch_size + student.labelled_batch_size + extra)
        checks = sum(math.ceil(part.steps / part.validate_every) for part in (config, student))
        validating = checks * len(split.validation) * speeds.validating
        return speeds.pace.of(examples) + config.probe_examples * speeds.encoding + validating

    def _stage(self, name: str, seconds: Seconds, resources: str, *scaled: str) -> StageTime:
        job, speeds = self.job, self._speeds
        basis = [
            f"{measured(speeds.pace)} A track takes {duration(speeds.reading)} to read and "
            f"{duration(speeds.validating)} to validate.",
            *scaled,
        ]
        if job.finetune.self_trains:
            basis.append("The time that self-training takes to label the store is not included.")
        if job.finetune.adapt:
            basis.append("Scoring the held-out tracks, to adapt to them, is not included.")
        if "schedule" in job.finetune.adapt and job.has_pretrained:
            basis.append("It may take up to twice as long if the starting model scores badly.")
        if self.gpus and not self.site.has_gpu:
            basis.append(f"{NO_GPU} CPUs would take {duration(seconds)}.")
            return StageTime(name, None, "unknown", resources, basis)
        stops = job.finetune.patience or (name == "sweep" and job.sweep.stops_early)
        return StageTime(name, seconds, "at most" if stops else "about", resources, basis)

    def sweep(self, corpus: Corpus | None, finished: int) -> StageTime:
        job, splits = self.job, self.context.splits
        plan, trials = plan_sweep(job.cluster, self.site.capacity), _trials(job, splits)
        each = sum(
            self._one_run(split) + len(split.test) * self._speeds.testing
            for trial in trials
            for split in trial
        ) / len(trials)
        left = max(len(trials) - finished, 1)
        steps = sum(self._schedule(trial[0]).total_steps for trial in trials) // len(trials)
        scaled = [f"Scaled to {count(left, 'trial')} of {steps:,} steps."]
        if job.searches_pretraining and "pretrained" in job.arms and corpus and corpus.feeding:
            feeding, config = corpus.feeding, job.pretrain
            measure = functools.partial(
                time_pretraining, job, feeding.segments, config.batch_size, 1
            )
            pace = self.site.measure(measure, self.gpus)
            each += pace.of(examples_in(job, config.steps))
            each += config.steps * config.batch_size * feeding.seconds
            scaled.append(f"Each also pretrains for {config.steps:,} steps. {measured(pace)}")
        if job.sweep.space:
            scaled.append("Every trial is taken to be as fast as the job's own settings.")
        if 0 < self.gpus < 1 and self.site.has_gpu:
            each *= min(int(1 / self.gpus), left)
            scaled.append("Trials that share a GPU are taken to slow each other in proportion.")
        rounds = math.ceil(left / plan.trials)
        tracks = {t.audio for s in splits for t in (*s.train, *s.validation, *s.test)}
        seconds = self._reading(len(tracks)) + max(
            rounds * each, self.site.wall((left * each, left))
        )
        resources = f"{count(plan.trials, 'trial')} at once"
        resources += f", {self.gpus:g} GPU each" if self.gpus else ""
        return self._stage("sweep", seconds, resources, *scaled)

    def finetune(self) -> StageTime:
        split = split_of(self.context)
        seconds = self._reading(len(split.train) + len(split.validation)) + self._one_run(split)
        scaled = (
            f"Scaled to {count(self._schedule(split).total_steps, 'step')}, with "
            f"{count(len(split.validation), 'track')} to validate on."
        )
        return self._stage("finetune", seconds, "a GPU" if self.gpus else "one process", scaled)

    def evaluate(self) -> StageTime:
        tracks, each = len(self.context.test_tracks), self._speeds.testing
        basis = (
            f"Measured: {duration(each)} to score a track on {self._speeds.pace.device}. "
            f"Scaled to {count(tracks, 'test track')}."
        )
        seconds = self._reading(tracks) + tracks * each
        on_gpu = self.gpus and self.site.has_gpu  # which the driver does not use
        return StageTime(
            "evaluate", seconds, "at least" if on_gpu else "about", "the driver", [basis]
        )
