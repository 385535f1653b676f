"""Runs data stages, such as generating music and labelling a store, on Ray Data."""

import functools
from collections.abc import Iterable, Iterator, Sequence

from beatssl.distributed.operators import apply, in_pool, unpack
from beatssl.distributed.placement import Avoided
from beatssl.distributed.resources import Capacity, plan_data_stage, plan_decoders
from beatssl.job import Job
from beatssl.pipeline.data_stage import DataStage, Divisible, RunStage, run_here, run_step


def _in_pools(
    stage: DataStage,
    tasks: Sequence[int],
    actors: int,
    gpus: float = 0,
    decoders: int = 0,
    avoid: Avoided = None,
) -> Iterator[int]:
    """Run a stage in `actors` with `gpus` GPUs each, followed by any `decoders` on CPUs."""
    pool = functools.partial(in_pool, type(stage).__name__, gpus=gpus, avoid=avoid)
    if decoders and isinstance(stage, Divisible):
        outputs = pool(functools.partial(run_step, stage, stage.run_network), tasks, actors)
        decode = functools.partial(run_step, stage, stage.decode)
        return unpack(apply(outputs, "Decode", [decode], decoders, avoid))

    def run(own: Iterable[int]) -> Iterator[int]:
        return run_here(stage, list(own))

    return unpack(pool(run, tasks, actors))


def run_on_cluster(
    job: Job, capacity: Capacity, stage: DataStage, tasks: Sequence[int]
) -> Iterator[int]:
    """Run a stage's `tasks` in a pool of actors, and yield each number as its file is written.

    Ray runs a lost actor's tasks again.
    """
    actors, gpus = plan_data_stage(job, capacity, runs_network=stage.runs_network)
    decoders = plan_decoders(job, capacity, actors, gpus) if isinstance(stage, Divisible) else 0
    actors, decoders = min(actors, len(tasks)), min(decoders, len(tasks))
    avoid = capacity.at_largest(job.cluster).avoided(actors + decoders + bool(gpus), actors * gpus)
    return _in_pools(stage, tasks, actors, gpus, decoders, avoid)


def on_cpus(actors: int) -> RunStage:
    """Make a runner of stages whose `actors` ask for no GPU, since their caller may hold it."""
    return functools.partial(_in_pools, actors=actors)
