"""The finetune stage: one model learns from the labelled tracks."""

import dataclasses
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from beatssl.common import progress
from beatssl.common.settings import suggest
from beatssl.distributed.resources import gpus_to_finetune
from beatssl.errors import ConfigError
from beatssl.evaluation import protocols
from beatssl.evaluation.protocols import Split
from beatssl.finetuning.schedule import Schedule
from beatssl.job import Job, vary
from beatssl.pipeline.data_stage import RunStage, run_here
from beatssl.workflow.context import Context
from beatssl.workflow.estimating import Estimate, count
from beatssl.workflow.report_assets import held_out_examples

if TYPE_CHECKING:
    from beatssl.workflow.estimating.bench import Bench


def split_of(context: Context) -> Split:
    job, pool = context.job, context.material.pool
    test, config = context.test_tracks, job.finetune
    spare = job.sweep.validation and not config.adapt
    split = protocols.finetuning_split(pool, test, config.shots, job.seed, spare_a_fold=spare)
    return split if job.sweep.validation else dataclasses.replace(split, validation=[])


def check(context: Context) -> None:
    job = context.job
    sets = {track.dataset for track in context.material.pool}
    for name in job.finetune.shares.keys() - sets:
        raise ConfigError(f"finetune.shares: no labelled set is '{name}'; {suggest(name, sets)}")
    if "finetune" in job.plan:
        split_of(context)


def _swept(context: Context, arm: str, tracks: int) -> Job:
    """The job, with the settings that its sweep chose for the nearest number of tracks."""
    rows = [
        row for row in context.run.metrics().get("sweep", {}).get("table", []) if row["arm"] == arm
    ]
    if not rows:
        return context.job
    nearest = min(rows, key=lambda row: abs((row["shots"] or tracks) - tracks))
    return vary(context.job, nearest["settings"][0])


def _labelling(context: Context) -> RunStage:
    """Label unlabelled audio on the cluster's actors, or with no cluster in this process."""
    if not (context.job.finetune.self_trains and context.is_remote):
        return run_here
    from beatssl.distributed.data_stages import on_cpus

    return on_cpus(context.cluster().spare(1))


def _on_cpu(fit: Callable[[Any], Any], on_record: Callable[[Any], None]) -> Any:
    """The model goes back to a driver that may have no GPU."""
    model, state = fit(on_record)
    return model.cpu(), state


def finetune(context: Context) -> dict[str, Any]:
    from beatssl.finetuning.plan import finetune_model
    from beatssl.models.saved import load_model, save_model
    from beatssl.training.checkpoint import Checkpoints

    run, split = context.run, split_of(context)
    folder = context.pretrained()
    start = load_model(folder, trust_code=context.job.trusted) if folder else None
    job = _swept(context, "pretrained" if start else "scratch", len(split.train))
    spec = job.model_spec()
    clips = context.clips([*split.train, *split.validation], spec.front_end)
    train, validation = clips[: len(split.train)], clips[len(split.train) :]
    stored = context.stored(job.plain_view) if job.plain_view else None
    checkpoints = Checkpoints(run.path("checkpoints", "finetune"))
    inputs = (job, start, train, validation, stored)
    fit = functools.partial(
        finetune_model,
        *inputs,
        seed=job.seed,
        checkpoints=checkpoints,
        run_stage=_labelling(context),
    )
    call = functools.partial(_on_cpu, fit)
    schedule = Schedule.of(job, len(train), validates=bool(validation), pretrained=bool(start))
    with progress.bar(f"Fine-tuning on {len(train)} tracks", schedule.total_steps) as advance:

        def show(record: dict[str, float]) -> None:
            total = int(record.pop("total_steps"))
            context.monitor.record("finetune", record)
            score = f", validation {record['val_score']:.3f}" if "val_score" in record else ""
            advance(int(record["step"]), f"loss {record['loss']:.3f}{score}", total)

        if context.is_remote:
            from beatssl.distributed.remote import cluster_call

            gpus = gpus_to_finetune(job.cluster, context.cluster())
            model, state = cluster_call(call, show, gpus, context.avoided())
        else:
            model, state = call(show)
    save_model(model, run.model)
    return {
        "tracks": [track.name for track in split.train],
        "validation_tracks": len(validation),
        "val_score": state.best_score,
        "best_step": state.best_step,
        "history": state.history,
        "adaptation": state.adaptation,
        "parts": state.parts,
        "examples": held_out_examples(context, state.held_out),
    }


def estimate(context: Context, bench: "Bench") -> Estimate:
    job, split, pace = context.job, split_of(context), bench.tuning.pace
    (seconds, steps), gpus = bench.finetuning(split), gpus_to_finetune(job.cluster, bench.capacity)
    seconds += bench.reading(len(split.train) + len(split.validation))
    basis = [f"{pace.basis} Scaled to {count(steps, 'step')}."]
    if job.finetune.adapt or job.finetune.self_trains:
        basis.append("That leaves out scoring held-out tracks, and labelling for self-training.")
    if "schedule" in job.finetune.adapt and job.has_pretrained:
        basis.append("It may take up to twice as long if the starting model scores badly.")
    resources = "a GPU" if gpus else "one process"
    if not pace.speedup:
        return Estimate(None, "unknown", resources, basis)
    return Estimate(
        seconds, "at most" if job.finetune.patience else "about", resources, basis, 1, gpus
    )
