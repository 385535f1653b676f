"""The stages that use labels: sweep, finetune and evaluate."""

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from beatssl import progress
from beatssl.corpora import LabelledTrack
from beatssl.errors import ConfigError, TrainingError
from beatssl.evaluation import protocols, scoring
from beatssl.evaluation.baselines import librosa_beats
from beatssl.evaluation.protocols import Arm, Split
from beatssl.evaluation.trials import Trial, TrialFiles, plan_trials, select, tabulate, with_rate
from beatssl.tables import write_csv
from beatssl.training.config import FinetuneConfig
from beatssl.units import Array
from beatssl.workflow.context import Context

if TYPE_CHECKING:
    from beatssl.training.checkpoint import Checkpoints
    from beatssl.training.finetune import Finetuning


def _trials(context: Context) -> list[Trial]:
    job, material = context.job, context.material
    splits = protocols.sweep_splits(
        job.sweep, material.pool, material.test, job.finetune.shots, job.seed
    )
    return plan_trials(job.sweep, job.finetune, job.arms, splits)


def _split(context: Context) -> Split:
    job, test = context.job, _test_tracks(context)
    return protocols.finetuning_split(context.material.pool, test, job.finetune.shots, job.seed)


def _test_tracks(context: Context) -> Sequence[LabelledTrack]:
    """Tracks that no model of this job learns from."""
    if "sweep" in context.job.plan and context.job.sweep.protocol == "few-shot":
        return _trials(context)[0].split.test
    return context.material.test


def check(context: Context) -> None:
    job = context.job
    context.material  # noqa: B018 - reading raises on a wrong path or annotation
    if "sweep" in job.plan:
        _trials(context)
    if "finetune" in job.plan:
        _split(context)
    if job.plan == ["evaluate"] and not job.start:
        raise ConfigError("the evaluate stage needs a model: set `from`")


def sweep(context: Context) -> dict[str, Any]:
    job, run, trials = context.job, context.run, _trials(context)
    capacity = context.cluster()

    from beatssl.distributed.resources import plan_sweep
    from beatssl.distributed.sweep import run_trials
    from beatssl.models.saved import copy_model, load_model

    splits = [trial.split for trial in trials]
    tracks = [track for s in splits for track in (*s.train, *s.validation, *s.test)]
    clips = {clip.track.audio: clip for clip in context.clips(tracks, job.features)}
    start = load_model(folder) if (folder := context.pretrained()) else None
    if start and start.labelled_tracks:
        progress.say(
            f"Note: {folder} has already learned from {start.labelled_tracks} labelled tracks."
        )
    # The run's model is the chosen trial of the first arm on the first of the largest splits.
    largest = max(splits, key=lambda split: split.shots or 0)
    kept = frozenset(t.name for t in trials if t.split is largest and t.arm == job.arms[0])
    results = run_trials(job, run, plan_sweep(job.cluster, capacity), trials, clips, start, kept)
    failed = [name for name, result in results.items() if result["status"] == "failed"]
    if not (selected := select(trials, results)):
        raise TrainingError(f"every trial failed: {results[failed[0]]['error']} (see {run.log})")
    for trial in selected:
        if trial.name in kept:
            copy_model(TrialFiles(run.path("trials")).model(trial), run.model)
    chosen = {trial.name for trial in selected}
    rows = [
        trial.describe()
        | {key: results[trial.name].get(key) for key in ("status", "val_f1", "best_step")}
        | {"selected": trial.name in chosen}
        for trial in trials
    ]
    write_csv(run.path("trials.csv"), list(rows[0]), rows)
    scored = [trial.describe() | row for trial in selected for row in results[trial.name]["test"]]
    if scored:
        write_csv(run.path("tracks.csv"), list({k: 0 for row in scored for k in row}), scored)
    table = tabulate(selected, results)
    return {"protocol": job.sweep.protocol, "table": table, "trials": rows, "failed": failed}


def _swept(context: Context, arm: Arm, tracks: int) -> FinetuneConfig:
    """The job's settings, at the rate that its sweep chose for the nearest number of tracks."""
    trials = context.run.metrics().get("sweep", {}).get("trials", [])
    chosen = [trial for trial in trials if trial["selected"] and trial["arm"] == arm]
    if not chosen:
        return context.job.finetune
    nearest = min(chosen, key=lambda trial: abs((trial["shots"] or tracks) - tracks))
    return with_rate(context.job.finetune, arm, nearest["learning_rate"])


def _finetune(
    task: "Finetuning", checkpoints: "Checkpoints", on_record: Callable[[Any], None]
) -> Any:
    annotations = [clip.track.annotation for clip in task.validation]

    def validate(activations: Sequence[Array]) -> float:
        pairs = list(zip(annotations, activations, strict=True))
        rows = scoring.decode_and_score(task.spec, scoring.selection_score, pairs)
        return scoring.mean_scores(rows)["f1"]

    model, state = task.run(validate, on_record, checkpoints)
    return model.cpu(), state


def finetune(context: Context) -> dict[str, Any]:
    from beatssl.models.saved import load_model, save_model
    from beatssl.training.checkpoint import Checkpoints
    from beatssl.training.finetune import Finetuning

    job, run, split = context.job, context.run, _split(context)
    start = load_model(folder) if (folder := context.pretrained()) else None
    config = _swept(context, "pretrained" if start else "scratch", len(split.train))
    clips = context.clips([*split.train, *split.validation], job.features)
    train, validation = clips[: len(split.train)], clips[len(split.train) :]
    task = Finetuning(job.model_spec(), start, config, train, validation, job.seed)
    call = functools.partial(_finetune, task, Checkpoints(run.path("checkpoints", "finetune")))
    with progress.bar(f"Fine-tuning on {len(train)} tracks", config.steps) as advance:

        def show(record: dict[str, float]) -> None:
            score = f", validation F1 {record['val_f1']:.3f}" if "val_f1" in record else ""
            advance(int(record["step"]), f"loss {record['loss']:.3f}{score}")

        if context.is_remote:
            from beatssl.distributed.remote import cluster_call
            from beatssl.distributed.resources import gpus_to_finetune

            model, state = cluster_call(
                call, show, gpus_to_finetune(job.cluster, context.cluster())
            )
        else:
            model, state = call(show)
    model.recipe = job.recipe
    save_model(model, run.model)
    return {
        "tracks": [track.name for track in split.train],
        "validation_tracks": len(validation),
        "val_f1": state.best_score,
        "best_step": state.best_step or state.step,
        "history": state.history,
    }


def evaluate(context: Context) -> dict[str, Any]:
    from beatssl.tracker import load_tracking_model

    if not (tracks := _test_tracks(context)):
        progress.say("No track is marked as test and `test` is not set, so nothing is scored.")
        return {"tracks": [], "mean": {}}
    model = load_tracking_model(context.final_model())
    clips = context.clips(tracks, model.spec.features)
    pairs = [(clip.track.annotation, model.activations(clip.features)) for clip in clips]
    scores = scoring.decode_and_score(model.spec, scoring.all_scores, pairs)
    return {"mean": scoring.mean_scores(scores), "tracks": scoring.track_rows(tracks, scores)}


def baselines(context: Context) -> dict[str, Any]:
    if not (tracks := _test_tracks(context)):
        return {}
    found = context.map("Tracking with librosa", librosa_beats, [track.audio for track in tracks])
    scores = [
        scoring.all_scores(t.annotation, beats) for t, beats in zip(tracks, found, strict=True)
    ]
    return {"librosa": scoring.mean_scores(scores)}
