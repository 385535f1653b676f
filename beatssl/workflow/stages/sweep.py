"""The sweep stage: many fine-tunings, compared."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from beatssl.common import progress
from beatssl.common.tables import write_table
from beatssl.distributed.resources import plan_sweep
from beatssl.errors import ConfigError, TrainingError
from beatssl.evaluation.protocols import Split
from beatssl.evaluation.summary import apart
from beatssl.job import Job
from beatssl.sweeps import results as findings
from beatssl.sweeps import search
from beatssl.sweeps.references import References, references
from beatssl.sweeps.trials import Result, Trial, TrialFiles, rate_trials
from beatssl.workflow.context import Context
from beatssl.workflow.estimating import Estimate, count

if TYPE_CHECKING:
    from beatssl.sweeps.runner import TrialRunner
    from beatssl.workflow.estimating.bench import Bench


def _planned(job: Job, splits: Sequence[Split]) -> list[Trial]:
    """List the trials that are known in advance; Optuna makes up its own as it goes."""
    if job.sweep.protocol != "search":
        return rate_trials(job, splits)
    if job.sweep.searcher == "optuna":
        return []
    return [Trial(job.arms[0], splits, settings) for settings in search.grid(job.sweep.space)]


def check(context: Context) -> None:
    job = context.job
    if job.searches_pretraining and "pretrained" in job.arms and not job.store:
        raise ConfigError("a search over pretraining's settings needs a `store`")


def _runner(context: Context) -> "TrialRunner":
    from beatssl.models.saved import load_model
    from beatssl.sweeps.runner import TrialRunner

    job, stored = context.job, {}
    clips: dict[Any, Any] = {}
    tracks = [track for s in context.splits for track in (*s.train, *s.validation, *s.test)]
    pretrains = job.searches_pretraining and "pretrained" in job.arms
    for variant in context.variants:
        front_end = variant.model_spec().front_end
        clips |= {(front_end, clip.track.audio): clip for clip in context.clips(tracks, front_end)}
        if pretrains:
            stored[variant.view.key] = context.stored(variant.view)
        if variant.plain_view:
            stored[variant.plain_view.key] = context.stored(variant.plain_view)
    folder = None if pretrains or "pretrained" not in job.arms else context.pretrained()
    start = load_model(folder, trust_code=job.trusted) if folder else None
    if start and start.labelled_tracks:
        progress.say(
            f"Note: {folder} has already learned from {start.labelled_tracks} labelled tracks."
        )
    return TrialRunner(job, clips, start, stored)


def _overlap(context: Context, runner: "TrialRunner") -> list[str]:
    heard = set(runner.pretrained.heard if runner.pretrained else ())
    heard.update(*(stored.heard for stored in runner.stored.values()))
    fingerprints = dict(runner.pretrained.fingerprints if runner.pretrained else {})
    for stored in runner.stored.values():
        fingerprints |= stored.fingerprints()
    tested = {track.audio for split in context.splits for track in split.test}
    return context.report_overlap(
        [c for c in runner.clips.values() if c.track.audio in tested], heard, fingerprints
    )


def _run(context: Context, runner: "TrialRunner") -> tuple[list[Trial], Mapping[str, Result]]:
    from beatssl.distributed.sweep import run_trials

    job, planned = context.job, _planned(context.job, context.splits)
    trials, results = {trial.name: trial for trial in planned}, {}
    with progress.bar("Sweep", len(planned) or job.sweep.samples) as advance:

        def note(trial: Trial, result: Result) -> None:
            trials[trial.name], results[trial.name] = trial, result
            context.monitor.trial(len(results), result["status"], result.get("val_score"))
            best = max(known.get("val_score") or 0.0 for known in results.values())
            advance(len(results), f"best validation score {best:.3f}" * job.sweep.validation)

        plan = plan_sweep(job.cluster, context.cluster())
        run_trials(runner, context.run, plan, planned, context.splits, note)
    return list(trials.values()), results


def sweep(context: Context) -> dict[str, Any]:
    job, run = context.job, context.run
    context.cluster()

    from beatssl.models.description import has_model
    from beatssl.models.saved import copy_model

    runner = _runner(context)
    overlap = _overlap(context, runner)
    trials, results = _run(context, runner)
    failed = [name for name, result in results.items() if result["status"] == "failed"]
    if not (selected := findings.select(trials, results)):
        raise TrainingError(f"every trial failed: {results[failed[0]]['error']} (see {run.log})")
    for trial in selected:
        if has_model(folder := TrialFiles(run.path("trials")).model(trial)):
            copy_model(folder, run.model)
    beside = References([], [])
    if job.sweep.protocol == "few-shot":
        beside = references(job.model_spec(), runner.pretrained, context.splits, context.clips)
    rows = findings.trial_rows(trials, results, selected)
    table = findings.tabulate(selected, results, job.seed, beside.start)
    write_table(run.path("trials"), rows)
    write_table(run.path("tracks"), tracks := findings.track_table(selected, results))
    write_table(run.path("results"), table + beside.table)
    return {
        "protocol": job.sweep.protocol,
        "table": table,
        "references": beside.table,
        "trials": rows,
        "failed": failed,
        "overlap": overlap,
        "apart": apart(tracks),
    }


def estimate(context: Context, bench: "Bench") -> Estimate:
    job, splits, speeds = context.job, context.splits, bench.tuning
    plan = plan_sweep(job.cluster, bench.capacity)
    trials = [trial.splits for trial in _planned(job, splits)] or [splits] * job.sweep.samples
    runs = [(*bench.finetuning(split), len(split.test)) for trial in trials for split in trial]
    each = sum(seconds + tested * speeds.scoring for seconds, _, tested in runs) / len(trials)
    left = max(len(trials) - len(list(TrialFiles(bench.run.path("trials")).all_settings())), 1)
    steps = sum(steps for _, steps, _ in runs) // len(runs)
    basis = [f"{speeds.pace.basis} Scaled to {count(left, 'trial')} of {steps:,} steps."]
    if job.searches_pretraining and "pretrained" in job.arms and bench.corpus.segments_fed:
        pace = bench.pretraining(job, 1, 1, plan.gpus_per_trial)
        each += bench.examples(job, job.pretrain.steps) * (pace.each + bench.corpus.feeding)
        basis.append(f"Each also pretrains for {job.pretrain.steps:,} steps. {pace.basis}")
    resources = f"{count(plan.trials, 'trial')} at once"
    if gpus := plan.gpus_per_trial:  # trials that share a GPU slow each other in proportion
        each, resources = each * min(int(1 / gpus), left), f"{resources}, {gpus:g} GPU each"
    if not speeds.pace.speedup:
        return Estimate(None, "unknown", resources, basis)
    tracks = {t.audio for s in splits for t in (*s.train, *s.validation, *s.test)}
    seconds = max(math.ceil(left / plan.trials) * each, bench.wall((left * each, left)))
    at_once, stops = min(plan.trials, left), job.finetune.patience or job.sweep.stops_early
    held = at_once + plan.evaluators, at_once * gpus
    seconds += bench.reading(len(tracks))
    return Estimate(seconds, "at most" if stops else "about", resources, basis, *held)
