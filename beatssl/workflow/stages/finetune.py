"""The finetune stage: one model learns from the labelled tracks."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from beatssl.common import progress
from beatssl.common.settings import suggest
from beatssl.errors import ConfigError
from beatssl.evaluation import protocols, scoring
from beatssl.evaluation.protocols import Split
from beatssl.job import Job, vary
from beatssl.workflow.context import Context

if TYPE_CHECKING:
    from beatssl.training.checkpoint import Checkpoints
    from beatssl.training.finetune import Finetuning


def _split(context: Context) -> Split:
    job, pool = context.job, context.material.pool
    return protocols.finetuning_split(pool, context.test_tracks, job.finetune.shots, job.seed)


def check(context: Context) -> None:
    job = context.job
    sets = {track.dataset for track in context.material.pool}
    for name in job.finetune.shares.keys() - sets:
        raise ConfigError(f"finetune.shares: no labelled set is '{name}'; {suggest(name, sets)}")
    if "finetune" in job.plan:
        _split(context)


def _swept(context: Context, arm: str, tracks: int) -> Job:
    """The job, with the settings that its sweep chose for the nearest number of tracks."""
    rows = [
        row for row in context.run.metrics().get("sweep", {}).get("table", []) if row["arm"] == arm
    ]
    if not rows:
        return context.job
    nearest = min(rows, key=lambda row: abs((row["shots"] or tracks) - tracks))
    return vary(context.job, nearest["settings"][0])


def _finetune(
    task: "Finetuning", checkpoints: "Checkpoints", labellers: int, on_record: Callable[[Any], None]
) -> Any:
    from beatssl.sweeps.runner import validator

    def label(labeller: Any) -> Any:
        from beatssl.distributed.labelling import label_segments

        return label_segments(labeller, labellers)

    validate = validator(scoring.decode_and_score, task.spec, [c.track for c in task.validation])
    model, state = task.run(validate, on_record, checkpoints, label)
    return model.cpu(), state


def finetune(context: Context) -> dict[str, Any]:
    from beatssl.models.saved import load_model, save_model
    from beatssl.training.checkpoint import Checkpoints
    from beatssl.training.finetune import Finetuning

    run, split = context.run, _split(context)
    start = load_model(folder) if (folder := context.pretrained()) else None
    job = _swept(context, "pretrained" if start else "scratch", len(split.train))
    spec, config = job.model_spec(), job.finetune
    clips = context.clips([*split.train, *split.validation], spec.front_end)
    train, validation = clips[: len(split.train)], clips[len(split.train) :]
    stored = context.stored(job.plain_view) if job.plain_view else None
    task = Finetuning(
        spec, start, config, train, validation, job.seed, stored.train if stored else ()
    )
    labellers = context.cluster().spare(1) if config.self_training.steps else 0
    checkpoints = Checkpoints(run.path("checkpoints", "finetune"))
    call = functools.partial(_finetune, task, checkpoints, labellers)
    with progress.bar(f"Fine-tuning on {len(train)} tracks", config.total_steps) as advance:

        def show(record: dict[str, float]) -> None:
            context.monitor.record("finetune", record)
            score = f", validation {record['val_score']:.3f}" if "val_score" in record else ""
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
    model.heard |= stored.heard if stored else set()
    save_model(model, run.model)
    return {
        "tracks": [track.name for track in split.train],
        "validation_tracks": len(validation),
        "val_score": state.best_score,
        "best_step": state.best_step,
        "history": state.history,
    }
