"""The time of the prepare and pretrain stages."""

import functools
import math

from beatssl.common import progress
from beatssl.common.units import Seconds
from beatssl.distributed.resources import Pools, plan_data_stage, plan_prepare, plan_training
from beatssl.job import Job
from beatssl.methods.rhythm import RhythmMethod
from beatssl.pipeline.steps import separator_of
from beatssl.pretraining.cache import Way, segment_uses
from beatssl.pretraining.generating import SONGS_A_PART
from beatssl.pretraining.phases import generating_stage, missing_tasks
from beatssl.workflow.context import Context
from beatssl.workflow.dry_run.corpus import Corpus
from beatssl.workflow.dry_run.site import Site
from beatssl.workflow.dry_run.stage import NO_GPU, StageTime
from beatssl.workflow.dry_run.steps import Pace, time_generating, time_labelling, time_pretraining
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
    return StageTime("prepare", seconds, "about", str(pools), basis)


def measured(pace: Pace) -> str:
    return (
        f"Measured: {count(pace.steps, 'step')} of {count(pace.batch_size, 'example')} on "
        f"{pace.device}, {duration(pace.seconds)} each."
    )


def examples_in(job: Job, steps: int) -> float:
    """The training examples of so many steps, and as many more as their validations cost."""
    config = job.pretrain
    validated = math.ceil(steps / config.validate_every) * config.validation_examples
    return steps * config.batch_size + _FORWARD_SHARE * validated


def _data_stages(
    context: Context, site: Site, corpus: Corpus, first_step: int, basis: list[str]
) -> Seconds:
    """The time of the `rhythm` method's generating and labelling, which `basis` is told of."""
    job, method = context.job, context.job.method
    if not isinstance(method, RhythmMethod) or corpus.feeding is None:
        return 0.0
    generate, _ = generating_stage(job, method)
    songs = SONGS_A_PART * len(missing_tasks(generate))
    rounds = sum(step >= first_step for step in method.labelling.steps(job.pretrain.steps))
    labels = rounds * min(corpus.segments, method.labelling.segments or math.inf)
    makers, _ = plan_data_stage(job, site.capacity, runs_network=False)
    labellers, gpus = plan_data_stage(job, site.capacity, runs_network=True)
    song, size = site.measure(functools.partial(time_generating, generate))
    label = site.measure(functools.partial(time_labelling, job, corpus.feeding.segments), gpus)
    corpus.new_bytes += songs * size
    generating = site.wall((songs * song, makers))
    labelling = site.wall((labels * label, labellers)) if site.has_gpu or not gpus else 0.0
    basis.append(
        f"Generating {count(songs, 'song')} takes {duration(generating)}. One actor labels a "
        f"segment in {duration(label)}, and {count(rounds, 'round')} label {rounded(labels)}."
    )
    return generating + labelling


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
