"""What each trial of a study gets of the cluster, and how many run at once."""

from dataclasses import dataclass

from beatssl.distributed.resources import LABELLERS_A_GPU, Capacity, gpus_to_finetune
from beatssl.job import ClusterConfig

_MOST_FEEDERS_A_GPU = 12  # by default


@dataclass(frozen=True)
class StudyPlan:
    """Says how many trials run at once, and on what."""

    trials: int
    gpus: float
    """Of one trial."""
    cluster: ClusterConfig | None = None
    """The share of a trial that runs on Ray Train. With None, a trial is one process."""

    @property
    def devices(self) -> tuple[float, str]:
        """Give the number and the kind of the devices that one trial trains on."""
        if self.gpus or not self.cluster:
            return (self.gpus, "GPU") if self.gpus else (1, "core")
        return (self.cluster.train_workers or 1) * (self.cluster.cpus_per_worker or 1), "core"


def plan_study(config: ClusterConfig, capacity: Capacity) -> StudyPlan:
    """Share the cluster among trials. Raises `ConfigError` if they can never fit.

    A trial on one core or on part of a GPU is one process. Any other runs on Ray Train, with data
    actors of its own, since one process cannot feed a whole GPU.
    """
    capacity = capacity.at_largest(config)
    each = gpus_to_finetune(config, capacity)
    workers, threads = config.train_workers or 1, config.cpus_per_worker or 1
    if each < 1 and workers * threads == 1 and not config.feed_actors:
        fit = (
            min(capacity.gpus * int(1 / each), capacity.room(1, each))
            if each
            else capacity.spare(0)
        )
        trials = config.concurrent_trials or max(fit, 1)
        capacity.require("the study", trials, trials * each, f"{trials} trials at once")
        return StudyPlan(trials, each)
    gpus, own = workers if each else 0, 1 + workers * threads
    feeders = config.feed_actors or max(gpus, 1)
    fit = min(capacity.cpus // (own + feeders), capacity.gpus // gpus if gpus else capacity.cpus)
    if capacity.embedded and not gpus:  # it has more logical CPUs than cores
        fit = min(fit, capacity.cores // (workers * threads))
    trials = config.concurrent_trials or max(fit, 1)
    if gpus and not config.feed_actors:
        feeders = max(min(capacity.cores // trials - own, gpus * _MOST_FEEDERS_A_GPU), feeders)
    parts = f"{trials} trials at once, each of {workers} workers and {feeders} data actors"
    capacity.require("the study", trials * (own + feeders), trials * gpus, parts)
    capacity.require_room(trials * workers, "workers", "cpus_per_worker", threads, bool(gpus))
    # A data stage has the CPUs of the trial's workers and feeders, less one to hand out its tasks.
    actors = workers * threads + feeders - 1
    share = {
        "use_gpu": bool(gpus),
        "train_workers": workers,
        "cpus_per_worker": threads,
        "feed_actors": feeders,
        "prepare_actors": actors,
        "label_actors": min(config.label_actors or (LABELLERS_A_GPU * gpus or actors), actors),
    }
    return StudyPlan(trials, gpus, config.model_copy(update=share))
