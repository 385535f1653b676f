"""The study stage: many pretrainings, scored on labelled sets and compared."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from beatssl.common import progress, storage
from beatssl.common.tables import write_table
from beatssl.common.units import Uri
from beatssl.distributed.study_plan import plan_study
from beatssl.errors import ConfigError, TrainingError
from beatssl.evaluation.labelled_data import digests
from beatssl.evaluation.leaks import heard_files, queries_of, say_left_out
from beatssl.evaluation.sets import ScoredSet
from beatssl.evaluation.summary import apart
from beatssl.fingerprints.search import Finder
from beatssl.job import RunFolder
from beatssl.pipeline.view import View
from beatssl.store.ledger import Ledger
from beatssl.sweeps.study import results as findings
from beatssl.sweeps.study.audio import StudyAudio, overlapping
from beatssl.sweeps.study.trials import StudyTrial, require_unchanged, study_trials
from beatssl.sweeps.study.variants import study_variants
from beatssl.sweeps.trials import Result, TrialFiles
from beatssl.workflow.context import Context
from beatssl.workflow.estimating import Estimate, count, duration

if TYPE_CHECKING:
    from beatssl.workflow.estimating.bench import Bench

_AUDIO_LIST = "audio.json"


class Design(NamedTuple):
    """Holds a study's trials, each view's audio, and the digests of the tracks that are scored."""

    trials: list[StudyTrial]
    audio: dict[str, StudyAudio]
    scored: dict[Uri, str]
    copies: dict[Uri, Uri]
    """The stored files that are left out, each with the scored track that it holds."""
    later: set[Uri]
    """The files that the store has gained since the study began, which it leaves out too."""


def _paths(ledger: Ledger) -> dict[str, Uri]:
    return {outcome.digest: path for path, outcome in ledger.outcomes.items() if outcome.digest}


def _audio(
    context: Context, view: View, scored: Mapping[Uri, str], finder: Finder
) -> tuple[StudyAudio, dict[Uri, Uri], set[Uri]]:
    """Take the files that a view had when the study began; name the copies and the later files."""
    job, paths = context.job, _paths(ledger := context.ledger(view))
    listed = (run := RunFolder(str(job.out))).path(_AUDIO_LIST)
    begun = storage.is_file(listed) and run.has_learned()
    later = paths.keys() - storage.read_json(listed) if begun else set()
    found = overlapping(ledger, scored, finder)
    copies = {paths[digest]: track for digest, track in found.items() if digest not in later}
    if copies and job.sweep.overlap == "refuse":
        stored, track = min(copies.items())
        raise ConfigError(
            f"{job.store}: {len(copies)} of its files hold recordings of the labelled sets, as "
            f"{stored} holds {track}; choose other sets, or set sweep.overlap=leave-out"
        )
    audio = StudyAudio.of(ledger, {*later, *found, *context.never_heard(view, ledger)})
    return audio, copies, {paths[digest] for digest in later}


def design(context: Context) -> Design:
    """Plan the study on the store as it is. Raises `ConfigError` for one that it cannot serve."""
    job, variants = context.job, study_variants(context.job)
    scored = digests([track for found in context.study_sets for track in found.tracks])
    finder, views = Finder(queries_of(scored)), {v.job.view.key: v.job.view for v in variants}
    audio, copies, later = {}, dict[Uri, Uri](), set[Uri]()
    for key, view in views.items():
        audio[key], found, gained = _audio(context, view, scored, finder)
        copies, later = copies | found, later | gained
    trials = study_trials(job, variants, audio)
    require_unchanged(trials, TrialFiles(storage.join(str(job.out), "trials")))
    return Design(trials, audio, scored, copies, later)


def check(context: Context) -> None:
    """Refuse a wrong variant. A store that is yet to be prepared is checked after that."""
    workers = context.job.cluster.train_workers or 1
    for job in context.variants:
        if (size := job.pretrain.batch_size) < workers:
            raise ConfigError(f"pretrain.batch_size {size} is less than the {workers} workers")
    if "prepare" not in context.job.plan:
        design(context)


def _heard_by_starts(context: Context, planned: Design) -> list[str]:
    """List the scored tracks whose audio a starting model was trained on, and set them apart."""
    from beatssl.models.saved import load_model

    tracks = [track for found in context.study_sets for track in found.tracks]
    for job in (trial.job for trial in planned.trials if trial.kind == "start"):
        model = load_model(str(job.start), trust_code=job.trusted)
        context.heard_tracks |= heard_files(planned.scored, model.heard, model.fingerprints)
    return sorted({track.name for track in tracks if track.audio in context.heard_tracks})


def _run(context: Context, planned: Design, results: dict[str, Result]) -> None:
    """Run the trials that have no result, and add theirs to `results`."""
    job, run, capacity = context.job, context.run, context.cluster()

    from beatssl.distributed.study import run_study_trials
    from beatssl.sweeps.study.runner import StudyRunner, segments_of

    pending = [trial for trial in planned.trials if trial.name not in results]
    tracks = [track for found in context.study_sets for track in found.tracks]
    front_ends = {trial.variant.job.model_spec().front_end for trial in pending}
    plan = plan_study(job.cluster, capacity)
    runner = StudyRunner(
        TrialFiles(run.path("trials")),
        run.path("checkpoints", "study"),
        context.study_sets,
        {front_end: context.clips(tracks, front_end) for front_end in front_ends},
        {t.name: segments_of(t, planned.audio[t.variant.job.view.key]) for t in pending},
        *plan.devices,
    )

    def run_all(title: str, trials: Sequence[StudyTrial]) -> None:
        before = len(results)
        with progress.bar(title, len(trials)) as advance:

            def note(trial: StudyTrial, result: Result) -> None:
                results[trial.name] = result
                context.monitor.trial(len(results), result["status"], None)
                advance(len(results) - before, trial.name)

            run_study_trials(job, runner, plan, capacity, trials, note)

    if timings := [trial for trial in pending if trial.kind == "timing"]:
        run_all("Timing the variants", timings)
    paces = {t.variant.name: results[t.name] for t in planned.trials if t.kind == "timing"}
    rest = []
    for trial in (trial for trial in pending if trial.kind != "timing"):
        if trial.kind == "start" or (timing := paces.get(trial.variant.name)) is None:
            rest.append(trial)
        elif timing["status"] == "failed":
            results[trial.name] = timing
        else:
            rest.append(trial.in_time(timing["seconds_a_step"]))
    if rest:
        run_all("Study", rest)


def _summary(
    run: RunFolder,
    sets: Sequence[ScoredSet],
    trials: Sequence[StudyTrial],
    results: Mapping[str, Result],
) -> dict[str, Any]:
    """Write the study's tables, and return its section of the metrics."""
    cells, names = findings.cells_of(trials, results), [found.name for found in sets]
    failed = [trial.name for trial in trials if results[trial.name]["status"] == "failed"]
    if not any(cell.first.kind == "training" for cell in cells):
        raise TrainingError(f"every trial failed: {results[failed[0]]['error']} (see {run.log})")
    table, comparisons = findings.describe_cells(cells, names), findings.compare_cells(cells, names)
    rows = findings.trial_rows(trials, results)
    write_table(run.path("results"), findings.flattened(table))
    write_table(run.path("comparisons"), findings.flattened(comparisons))
    write_table(run.path("trials"), rows)
    write_table(run.path("tracks"), findings.track_rows(trials, results))
    return {
        "sets": [found.describe() for found in sets],
        "apart": apart(findings.track_rows(trials, results)),
        "cells": table,
        "comparisons": comparisons,
        "trials": rows,
        "failed": failed,
    }


def study(context: Context) -> dict[str, Any]:
    """Run the trials that are not yet done, and compare all of them."""
    planned, run = design(context), context.run
    say_left_out(planned.copies)
    if not (storage.is_file(run.path(_AUDIO_LIST)) and run.has_learned()):
        known = {digest for audio in planned.audio.values() for digest in _paths(audio.ledger)}
        storage.write_json(run.path(_AUDIO_LIST), sorted(known))
    overlap, files = _heard_by_starts(context, planned), TrialFiles(run.path("trials"))
    results = {trial.name: result for trial in planned.trials if (result := files.read(trial))}
    if planned.later:
        more = f"{len(planned.later)} stored files were added, such as {min(planned.later)}"
        if len(results) == len(planned.trials) and "study" in run.metrics():
            raise ConfigError(f"{run.folder}: since its study began, {more}; choose another `out`")
        progress.say(f"The study keeps to the audio it began with: {more}.")
    if results:
        progress.say(f"{len(results)} of {len(planned.trials)} trials are already done.")
    if len(results) < len(planned.trials):
        _run(context, planned, results)
    return _summary(run, context.study_sets, planned.trials, results) | {"overlap": overlap}


def estimate(context: Context, bench: "Bench") -> Estimate:
    """Estimate a whole study, from a few timed steps of each variant."""
    study, config, corpus = context.job, context.job.cluster, bench.corpus
    plan, total, basis = plan_study(config, bench.capacity), 0.0, []
    workers, threads = config.train_workers or 1, config.cpus_per_worker or 1
    for variant in study_variants(study):
        job, seconds = variant.job, 60 * (variant.minutes or 0)
        alike = (job.method.name, job.features) == (study.method.name, study.features)
        if alike and corpus.segments_fed and not seconds:
            pace = bench.pretraining(job, workers, threads, min(plan.gpus, 1))
            seconds = (
                pace.each * bench.examples(job, job.pretrain.steps, workers) * bool(pace.speedup)
            )
        trials = len(variant.hours) * study.sweep.seeds
        each = f"about {duration(seconds)} each" if seconds else "a length that is not known"
        basis.append(f"{variant.name}: {count(trials, 'trial')} of {each}.")
        total += trials * seconds
    basis.append("That counts finished trials too, and leaves out data stages and scoring.")
    if (most := max(h if h != "all" else 0 for h in study.sweep.hours)) > corpus.hours:
        basis.append(f"The audio seems to be less than {most:g} h, so the study would be refused.")
    resources = f"{count(plan.trials, 'trial')} at once"
    held = plan.trials * workers * threads, plan.trials * plan.gpus
    return Estimate(
        total / plan.trials, "at least" if total else "unknown", resources, basis, *held
    )
