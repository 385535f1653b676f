"""Generating music and labelling a store, as Ray Data stages."""

from collections.abc import Iterable, Iterator, Sequence

from beatssl.distributed.operators import apply, numbers, unpack
from beatssl.distributed.resources import Capacity, plan_data_stage
from beatssl.job import Job
from beatssl.pretraining.phases import DataStage


def run_on_cluster(
    job: Job, capacity: Capacity, stage: DataStage, tasks: Sequence[int]
) -> Iterator[int]:
    """The numbers of `tasks` as their files are written. Ray runs a lost actor's tasks again."""

    def look_up(places: Iterable[int]) -> Iterator[int]:
        return (tasks[place] for place in places)

    actors, gpus = plan_data_stage(job, capacity, runs_network=stage.runs_network)
    needs = {"num_gpus": gpus} if gpus else {}
    name, size = type(stage).__name__, min(actors, len(tasks))
    avoid = capacity.at_largest(job.cluster).avoided(size + bool(gpus), size * gpus)
    return unpack(apply(numbers(len(tasks)), name, [look_up, stage], size, avoid, **needs))
