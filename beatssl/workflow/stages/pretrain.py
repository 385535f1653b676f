"""The pretrain stage: an encoder learns from unlabelled audio."""

import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from beatssl.common import storage
from beatssl.distributed.resources import plan_data_stage, plan_decoders, plan_training
from beatssl.errors import ConfigError
from beatssl.evaluation.change import change_between
from beatssl.methods import Method
from beatssl.pipeline.batches import Arrays
from beatssl.pipeline.chunks import FileTask
from beatssl.pipeline.outcome import Collector, require_usable, write_summary
from beatssl.pipeline.preflight import all_rejected
from beatssl.pretraining.cache import Way, plan_feed, segment_uses
from beatssl.store.stored import StoredSegments
from beatssl.workflow.context import Context
from beatssl.workflow.estimating import Estimate, count, duration, rounded
from beatssl.workflow.inference import Tick, infer
from beatssl.workflow.report_assets import branch_assets
from beatssl.workflow.stages.caching import cached_or_streamed

if TYPE_CHECKING:
    from beatssl.evaluation.probe import Probe
    from beatssl.models.model import RhythmModel
    from beatssl.workflow.estimating.bench import Bench

_COMPARED_SEGMENTS = 100


def _probe(context: Context) -> "Probe | None":
    if not context.probe_tracks:
        return None
    from beatssl.evaluation.probe import Probe

    spec = context.job.model_spec()
    return Probe(spec, context.clips(context.probe_tracks, spec.front_end))


def _finish_counting(
    method: Method, model: "RhythmModel", segments: Sequence[Arrays], tick: Tick
) -> "RhythmModel":
    with model.encoder.register_forward_hook(lambda *call: tick()):
        method.finish(model, segments)
    return model


def _finish(context: Context, model: "RhythmModel", segments: Sequence[Arrays]) -> "RhythmModel":
    method = context.job.method
    if type(method).finish is Method.finish:  # which does nothing
        return model
    work = functools.partial(_finish_counting, method, model, segments)
    return infer(context, "Calibrating", len(segments), work)


def _compare(
    start: "RhythmModel",
    model: "RhythmModel",
    segments: Sequence[Arrays],
    probe: "Probe | None",
    tick: Tick,
) -> dict[str, Any]:
    with model.encoder.register_forward_hook(lambda *call: tick()):
        change = change_between(start, model, segments)
    return change | ({"probe_before": probe(start)} if probe else {})


def _change(context: Context, model: "RhythmModel", probe: "Probe | None") -> dict[str, Any]:
    """Compare an adapted model with the one that it started from, on the audio and the probe."""
    from beatssl.models.saved import load_model

    job = context.job
    if not (job.start and job.method.adapts):
        return {}
    start = load_model(job.start, trust_code=job.trusted).respecified(model.spec).eval()
    segments = context.stored(job.view).train.lazy_sample(_COMPARED_SEGMENTS, job.seed)
    work = functools.partial(_compare, start, model, segments, probe)
    return {"change": {"from": job.start} | infer(context, "Comparing", len(segments), work)}


def _preflight(context: Context) -> None:
    view, collector = context.job.view, Collector()
    keys = (view.key,)
    chunks = all_rejected((FileTask(file, keys) for file in context.files), [view])
    if chunks is not None:
        outcomes = [outcome for chunk in chunks for outcome in collector.add(chunk).values()]
        require_usable(context.run.folder, write_summary(context.run.folder, {view.key: outcomes}))


def training_segments(context: Context) -> StoredSegments:
    """Give the stored segments. Raises `ConfigError` if any that were trained on are left out.

    Only the store's fingerprints show that a newly marked test track has a copy among them.
    """
    run, stored = context.run, context.stored(context.job.view)
    record = run.path("inputs", "trained.json")
    if not (run.has_learned("pretrain") and storage.is_file(record)):
        storage.write_json(record, sorted(stored.heard))
    elif lost := set(storage.read_json(record)) - stored.heard:
        raise ConfigError(
            f"{run.folder}: has trained on {count(len(lost), 'file')} of test or validation audio, "
            "as it is now marked; choose another `out`"
        )
    return stored


def pretrain(context: Context) -> dict[str, Any]:
    if context.job.store:
        return _pretrain(context)
    _preflight(context)
    with cached_or_streamed(context) as way:
        return _pretrain(context, way)


def _pretrain(context: Context, way: Way = "stream") -> dict[str, Any]:
    """Pretrain and save the model. `way` is how a job with no store gets its segments."""
    job, run = context.job, context.run
    capacity = context.cluster()

    from beatssl.distributed.ray_internals import start_shared_actors

    start_shared_actors()  # before torch is imported and the store is indexed

    from beatssl.distributed import feeds, pretrain, resources
    from beatssl.distributed.data_stages import run_on_cluster
    from beatssl.models.saved import copy_model, save_model

    feed: feeds.Feed = (
        feeds.StoreFeed(
            job, training_segments(context), functools.partial(run_on_cluster, job, capacity)
        )
        if job.store
        else feeds.StreamFeed(
            job, run, context.files, context.held_out, context.monitor, context.test_audio, way
        )
    )
    plan = resources.plan_training(job, capacity)
    probe, finish = _probe(context), functools.partial(_finish, context)
    model, state, shown = pretrain.pretrain(job, run, feed, plan, context.monitor, probe, finish)
    save_model(model, run.pretrained)
    copy_model(run.pretrained, run.model)
    if not job.hears_no_audio:
        run.record("corpus", ({"unread": 0} if way == "cache" else {}) | feed.summary())
    return {
        "steps": state.step,
        "seconds": state.seconds,
        "best_step": state.best_step or state.step,
        "val_loss": None if state.best_score is None else -state.best_score,
        "training_files": len(model.heard),
        "parameters": sum(parameter.numel() for parameter in model.encoder.parameters()),
        "workers": plan.workers,
        "use_gpu": plan.use_gpu,
        **branch_assets(context, model, shown),
        **_change(context, model, probe),
        "history": state.history,
    }


def estimate(context: Context, bench: "Bench") -> Estimate:
    from beatssl.training.checkpoint import Checkpoints

    job, config, corpus = context.job, context.job.pretrain, bench.corpus
    plan = plan_training(job, bench.capacity)
    resources = (
        f"{count(plan.workers, 'GPU worker' if plan.use_gpu else 'CPU worker')}, {plan.pools}"
    )
    if not corpus.segments_fed:
        return Estimate(None, "unknown", resources, ["The sample gave no segment."])
    first = Checkpoints(bench.run.path("checkpoints", "pretrain")).progress().step
    pace = bench.pretraining(job, plan.workers, plan.cpus_per_worker, plan.use_gpu)
    steps, cores = config.steps - first, plan.workers * plan.cpus_per_worker
    passes, streamed = steps * config.batch_size / corpus.segments, 0.0
    if not job.store:  # the audio is decoded and mined so many times
        way = plan_feed(job, bench.run, context.files).way
        streamed = passes / segment_uses(job, way, corpus.segments)
    making = steps * config.batch_size * corpus.feeding + streamed * corpus.mining
    work = bench.shared(plan.pools, streamed * corpus.decoding, making)
    basis = [
        f"{pace.basis} Scaled to {count(steps, 'step')} of {config.batch_size} "
        f"({rounded(passes)} passes), with no time for workers to exchange gradients."
    ]
    training = pace.each * bench.examples(job, steps, plan.workers) if pace.speedup else 0
    if bench.wall(*work) > training > 0:
        basis.append("The workers will wait for data: raise cluster.feed_actors if CPUs allow.")
    seconds = min(
        bench.wall((training * cores, cores), *work), 60 * (config.max_minutes or math.inf)
    )
    stages = job.method.stage_work(job.pretraining, corpus.segments, first)
    if job.method.data_stages() and not stages:
        basis.append("The method does not estimate its data stages, so their time is left out.")
    for stage in stages:
        actors, gpus = plan_data_stage(job, bench.capacity, runs_network=stage.runs_network)
        total = stage.items * bench.data_stage(stage, gpus)
        actors += plan_decoders(job, bench.capacity, actors, gpus)
        if gpus and not bench.has_gpu:  # it is taken to gain from a GPU as training does
            total, actors = total / (pace.speedup or math.inf), plan.workers
        seconds += (took := bench.wall((total, actors)))
        basis.append(
            f"{stage.summary}: {duration(took) if took or not stage.items else 'not known'}."
        )
    held = cores + plan.pools.cpus, plan.workers * plan.use_gpu + plan.pools.gpus
    if not pace.speedup:
        return Estimate(
            seconds, "at least", resources, [*basis, "The time is that of feeding."], *held
        )
    return Estimate(seconds, "at most" if config.patience else "about", resources, basis, *held)
