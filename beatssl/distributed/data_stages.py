"""Runs data stages, such as generating music and labelling a store, on Ray Data."""

import functools
from collections.abc import Iterable, Iterator, Sequence

from beatssl.distributed.operators import apply, numbers, unpack
from beatssl.distributed.placement import Avoided
from beatssl.distributed.resources import Capacity, plan_data_stage
from beatssl.job import Job
from beatssl.pipeline.data_stage import DataStage, RunStage, run_here


def _in_pool(
    actors: int, gpus: float, avoid: Avoided, stage: DataStage, tasks: Sequence[int]
) -> Iterator[int]:
    def run(places: Iterable[int]) -> Iterator[int]:
        return run_here(stage, [tasks[place] for place in places])

    needs = {"num_gpus": gpus} if gpus else {}
    name, size = type(stage).__name__, min(actors, len(tasks))
    return unpack(apply(numbers(len(tasks)), name, [run], size, avoid, **needs))


def run_on_cluster(
    job: Job, capacity: Capacity, stage: DataStage, tasks: Sequence[int]
) -> Iterator[int]:
    """Run a stage's `tasks` in a pool of actors, and yield each number as its file is written.

    Ray runs a lost actor's tasks again.
    """
    actors, gpus = plan_data_stage(job, capacity, runs_network=stage.runs_network)
    size = min(actors, len(tasks))
    avoid = capacity.at_largest(job.cluster).avoided(size + bool(gpus), size * gpus)
    return _in_pool(size, gpus, avoid, stage, tasks)


def on_cpus(actors: int) -> RunStage:
    """Make a runner of stages whose `actors` ask for no GPU, since their caller may hold it."""
    return functools.partial(_in_pool, actors, 0, None)
