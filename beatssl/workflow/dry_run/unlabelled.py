"""The time of the prepare and pretrain stages."""

import functools
import math
import time

from beatssl.common import progress, storage
from beatssl.common.units import Seconds
from beatssl.distributed.resources import (
    Pools,
    plan_data_stage,
    plan_decoders,
    plan_prepare,
    plan_training,
)
from beatssl.job import Job
from beatssl.pipeline.steps import separator_of
from beatssl.pretraining.cache import Way, segment_uses
from beatssl.store import Store
from beatssl.store.parts import IO_THREADS
from beatssl.workflow.context import Context
from beatssl.workflow.dry_run.corpus import Corpus
from beatssl.workflow.dry_run.site import Site
from beatssl.workflow.dry_run.stage import NO_GPU, StageTime
from beatssl.workflow.dry_run.steps import Pace, time_pretraining, time_stage
from beatssl.workflow.dry_run.words import count, duration, rounded

_FORWARD_SHARE = 1 / 3  # of a training step's arithmetic


def _shared(pools: Pools, decoding: Seconds, rest: Seconds) -> list[tuple[Seconds, int]]:
    if pools.separators:
        return [(decoding, pools.separators), (rest, pools.actors)]
    return [(decoding + rest, pools.actors)]


def prepare(context: Context, site: Site, corpus: Corpus) -> StageTime:
    if not corpus.pending:
        return StageTime("prepare", 0, "done", basis=["The store is up to date."])
    pools = plan_prepare(context.job.cluster, site.capacity, separator_of(context.views))
    total = corpus.decoding + corpus.mining
    basis = [
        f"Measured: {count(corpus.sampled, 'file')} on one core. Scaled by their size, that is "
        f"{duration(total / corpus.pending)} a file and {duration(total)} of one core in all."
    ]
    basis += [f"The separator ran on a CPU. {NO_GPU}"] if pools.gpus and not site.has_gpu else []
    shares = _shared(pools, corpus.decoding, corpus.mining)
    seconds = site.wall(*((chunk, min(actors, corpus.pending)) for chunk, actors in shares))
    finishing = corpus.settling + _requests_to_finish(context, corpus)
    basis.append(f"The driver then takes {duration(finishing)} to finish the store.")
    return StageTime("prepare", seconds + finishing, "about", str(pools), basis)


def _requests_to_finish(context: Context, corpus: Corpus) -> Seconds:
    """Estimate how long reading the footer of every part waits for object storage."""
    if not storage.is_remote(store := str(context.job.store)):
        return 0.0
    began = time.perf_counter()
    Store.exists(store)
    parts = (corpus.held + corpus.pending) / context.job.cluster.files_per_task
    return (time.perf_counter() - began) * 2 * parts * len(context.views) / IO_THREADS


def measured(pace: Pace) -> str:
    return (
        f"Measured: {count(pace.steps, 'step')} of {count(pace.batch_size, 'example')} on "
        f"{pace.device}, {duration(pace.seconds)} each."
    )


def examples_in(job: Job, steps: int) -> float:
    """Count the examples of so many steps, and as many more as their validations cost."""
    config = job.pretrain
    validated = math.ceil(steps / config.validate_every) * config.validation_examples
    return steps * config.batch_size + _FORWARD_SHARE * validated


def _data_stages(
    context: Context, site: Site, corpus: Corpus, first_step: int, basis: list[str]
) -> Seconds:
    """Estimate the time of the method's data stages, and add a line on each to `basis`."""
    job, total = context.job, 0.0
    assert corpus.feeding is not None
    stages = job.method.stage_work(job.pretraining, corpus.segments, first_step)
    if job.method.data_stages() and not stages:
        basis.append("The method does not estimate its data stages, so their time is left out.")
    for work in stages:
        actors, gpus = plan_data_stage(job, site.capacity, runs_network=work.runs_network)
        measure = functools.partial(time_stage, work, corpus.feeding.segments)
        each, size = site.measure(measure, gpus)
        corpus.new_bytes += work.items * size
        seconds = site.wall(
            (work.items * each, actors + plan_decoders(job, site.capacity, actors, gpus))
        )
        timed = work.items and (site.has_gpu or not gpus)
        total += seconds if timed else 0
        in_all = f", and {duration(seconds)} in all" if timed else ""
        basis.append(f"{work.summary}: {duration(each)} each on one actor{in_all}.")
    return total


def pretrain(
    context: Context, site: Site, corpus: Corpus, first_step: int, way: Way = "stream"
) -> StageTime:
    job, config = context.job, context.job.pretrain
    plan = plan_training(job, site.capacity)
    resources = f"{count(plan.workers, 'GPU worker' if plan.use_gpu else 'CPU worker')}"
    resources += f", {plan.pools}"
    if corpus.feeding is None:
        return StageTime("pretrain", None, "unknown", resources, ["The sample gave no segment."])

    progress.say("Timing steps of pretraining.")
    steps, share = config.steps - first_step, math.ceil(config.batch_size / plan.workers)
    segments, threads = corpus.feeding.segments, plan.cpus_per_worker
    measure = functools.partial(time_pretraining, job, segments, share, threads)
    pace = site.measure(measure, plan.use_gpu)
    examples = steps * config.batch_size
    training = pace.of(examples_in(job, steps) * share / config.batch_size)
    passes = examples / corpus.segments
    uses = segment_uses(job, way, corpus.segments)
    streamed = 0 if job.store else passes / uses  # times that the audio is decoded and mined
    making = examples * corpus.feeding.seconds + streamed * corpus.mining
    feeding = _shared(plan.pools, streamed * corpus.decoding, making)
    rate = examples / max(sum(seconds for seconds, _ in feeding), 1e-9)
    basis = [
        f"{measured(pace)} One core feeds {rounded(rate)} examples a second.",
        f"Scaled to {count(steps, 'step')} of {config.batch_size}"
        + (f" after step {first_step:,}" if first_step else "")
        + f" ({rounded(passes)} passes), with no time for workers to exchange gradients.",
    ]
    basis += [] if job.store else [f"Each decoded segment gives {count(uses, 'example')}."]
    between = _data_stages(context, site, corpus, first_step, basis)
    limit = 60 * (config.max_minutes or math.inf)
    if plan.use_gpu and not site.has_gpu:
        basis.append(f"{NO_GPU} The time is that of feeding; CPUs would take {duration(training)}.")
        return StageTime(
            "pretrain", min(site.wall(*feeding), limit) + between, "at least", resources, basis
        )
    if site.wall(*feeding) > training:
        basis.append("The workers will wait for data: raise cluster.feed_actors if CPUs allow.")
    cores = plan.workers * threads
    seconds = min(site.wall((training * cores, cores), *feeding), limit) + between
    return StageTime(
        "pretrain", seconds, "at most" if config.patience else "about", resources, basis
    )
