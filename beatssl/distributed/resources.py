"""How many actors each stage gets. Ray waits for ever on a plan that cannot fit; we refuse it."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import Self

from beatssl.common.machine import usable_cores
from beatssl.distributed.nodes import Node, declared_nodes
from beatssl.distributed.placement import Avoided, fits_beside_gpus
from beatssl.errors import ConfigError
from beatssl.job import ClusterConfig, Job
from beatssl.separation import Separator

_FEEDERS_A_GPU = 3
_STREAMERS_A_GPU = 16  # decoding is far slower than reading a store
LABELLERS_A_GPU = 2  # each takes GPU memory; one reads and sends while the other computes
_GPU_UNITS = 10_000  # Ray counts a GPU in so many parts
_TRIALS_AN_EVALUATOR = 4
_MAX_THREADS = 8  # of a CPU worker, by default


@dataclass(frozen=True)
class Capacity:
    cpus: int
    """Logical CPUs that Ray can ever hand out."""
    gpus: int
    cores: int
    """What default sizes go by. An embedded cluster has fewer cores than logical CPUs."""
    nodes: tuple[int, ...] | None
    """Each node's CPUs; None where they set no limit or more nodes may yet start."""
    embedded: bool
    gpu_nodes: tuple[Node, ...] = ()
    """Those that an autoscaler starts on demand."""

    def at_largest(self, config: ClusterConfig) -> Self:
        """Add the nodes that an autoscaler may yet start, which Ray does not tell its jobs of."""
        declared = [] if self.embedded else declared_nodes(config)
        if not declared:
            return self
        cpus = sum(node.cpus for node in declared)
        return replace(
            self,
            cpus=max(self.cpus, cpus),
            gpus=max(self.gpus, sum(node.gpus for node in declared)),
            cores=max(self.cores, cpus),
            nodes=tuple(node.cpus for node in declared) if cpus >= self.cpus else self.nodes,
            gpu_nodes=tuple(node for node in declared if node.gpus),
        )

    def require(self, stage: str, cpus: float, gpus: float, parts: str) -> None:
        if cpus > self.cpus or gpus > self.gpus:
            raise ConfigError(
                f"{stage} needs {cpus:g} CPUs and {gpus:g} GPUs ({parts}), but the cluster has at "
                f"most {self.cpus} and {self.gpus}; change the `cluster` settings, add nodes, or "
                "give those that it can autoscale to as cluster.nodes"
            )

    def room(self, cpus: int, gpus: float = 0) -> int:
        """Count the actors of this size that fit; none can span two nodes."""
        if gpus and self.gpu_nodes:
            return sum(min(n.cpus // cpus, n.gpus * int(1 / gpus)) for n in self.gpu_nodes)
        return sum(node // cpus for node in self.nodes or (self.cpus,))

    def cores_a_gpu(self) -> int:
        """Count the cores that are sure to lie beside each GPU, leaving one to hand out tasks."""
        smallest = min(filter(None, self.nodes or ()), default=self.cores if self.embedded else 0)
        cores = sum(node.cpus for node in self.gpu_nodes) or smallest
        return max(cores - 1, 0) // max(self.gpus, 1)

    def holds(self, actors: int, cpus: int, gpus: float = 0) -> bool:
        return self.room(cpus, gpus) >= actors

    def require_room(self, actors: int, kind: str, key: str, cpus: int, gpus: float) -> None:
        if cpus > 1 and not self.holds(actors, cpus, gpus):
            sizes = [node.cpus for node in self.gpu_nodes if gpus] or self.nodes or [self.cpus]
            raise ConfigError(
                f"{actors} {kind} of {cpus} CPUs (cluster.{key}) do not fit on nodes of "
                f"{', '.join(map(str, sorted(set(sizes))))} CPUs"
            )

    def spare(self, taken: int, *, with_gpus: bool = False) -> int:
        """Count the cores left for more actors. On a laptop, those that mostly wait share one.

        A stage that uses no GPU leaves the GPU nodes' cores alone, so that none is started for it.
        """
        if self.embedded:
            return max(self.cores, 1)
        costly = 0 if with_gpus else sum(node.cpus for node in self.gpu_nodes)
        return max((self.cpus - costly or self.cpus) - taken, 1)

    def avoided(self, cpus: int, gpus: float, *, wide: tuple[int, int] = (0, 1)) -> Avoided:
        """Name the kind of node that a stage of this size can do without, if there are two.

        `wide` is the number of its actors that need several CPUs of one node, and how many.
        """
        on_gpu_nodes = [node.cpus for node in self.gpu_nodes]
        if not 0 < sum(on_gpu_nodes) < self.cpus:
            return None
        if gpus:
            return "cpu" if fits_beside_gpus(self.gpu_nodes, cpus, gpus) else None
        others = tuple((Counter(self.nodes or ()) - Counter(on_gpu_nodes)).elements())
        rest = replace(self, cpus=self.cpus - sum(on_gpu_nodes), nodes=others, gpu_nodes=())
        return "gpu" if cpus <= rest.cpus and rest.holds(*wide) else None

    def avoided_by_tasks(self, config: ClusterConfig) -> Avoided:
        """Keep tasks off the GPU nodes, one of which would start whenever a task had to wait."""
        return self.at_largest(config).avoided(1, 0)


@dataclass(frozen=True)
class Pools:
    """The Ray Data actors that turn audio, or a store, into what a stage needs."""

    actors: int
    separators: int = 0
    cpus_per_separator: int = 1
    gpus_per_separator: float = 0.0
    avoid: Avoided = None

    @property
    def cpus(self) -> int:
        # Ray runs the tasks that list files inside the first pool only if its actors are plain.
        lister = bool(self.separators) and (self.cpus_per_separator > 1 or self.gpus > 0)
        return self.actors + self.separators * self.cpus_per_separator + lister

    @property
    def gpus(self) -> float:
        return self.separators * self.gpus_per_separator

    def placed(self, capacity: Capacity, cpus: int = 0, gpus: int = 0) -> Self:
        """Keep the pools to one kind of node, if they fit there beside the given workers."""
        wide = (self.separators, self.cpus_per_separator)
        return replace(self, avoid=capacity.avoided(self.cpus + cpus, self.gpus + gpus, wide=wide))

    def __str__(self) -> str:
        pools = {"data actor": self.actors, "separator": self.separators}
        return " and ".join(f"{n} {kind}{'s' * (n > 1)}" for kind, n in pools.items() if n)


@dataclass(frozen=True)
class TrainingPlan:
    workers: int
    cpus_per_worker: int
    use_gpu: bool
    pools: Pools
    avoid: Avoided = None
    """The kind of node that the workers keep off."""


@dataclass(frozen=True)
class SweepPlan:
    trials: int
    gpus_per_trial: float
    evaluators: int
    avoid: Avoided = None
    """The kind of node that the evaluators keep off."""


def embedded_cpus(config: ClusterConfig) -> int:
    """Count the logical CPUs that let any stage run on an embedded cluster, whatever its cores."""
    cores = usable_cores()
    training = (config.train_workers or 1) * (config.cpus_per_worker or 1)
    separating = (config.separation_actors or cores) * config.cpus_per_separator + 1
    return max(
        (config.prepare_actors or cores) + separating,
        max(training, cores) + (config.feed_actors or cores) + separating,
        (config.concurrent_trials or cores) + (config.evaluation_workers or cores),
        config.track_actors or cores,
        (config.label_actors or cores) + 1,
    )


def _pools(
    config: ClusterConfig,
    capacity: Capacity,
    separator: Separator | None,
    actors: int | None,
    cpus: int,
    gpus: int,
) -> Pools:
    """Share `cpus` and `gpus` between the pools, as far as their sizes are not set."""
    if separator is None:
        return Pools(actors or cpus)
    on_gpu = separator.uses_gpu and gpus > 0 and config.use_gpu is not False
    share = float(on_gpu) if config.gpus_per_separator is None else config.gpus_per_separator
    if capacity.embedded:
        actors, left = actors or max(cpus // 2, 1), cpus
    else:  # separation is the slower step, so it gets most of the CPUs
        actors = actors or max(cpus // 4, 1)
        left = cpus - actors - (config.cpus_per_separator > 1 or share > 0)
    size = config.cpus_per_separator
    most = min(left // size, capacity.room(size, share), gpus * int(1 / share) if share else left)
    separators = config.separation_actors or max(most, 1)
    capacity.require_room(separators, "separators", "cpus_per_separator", size, share)
    return Pools(actors, separators, size, share)


def plan_prepare(config: ClusterConfig, capacity: Capacity, separator: Separator | None) -> Pools:
    capacity = capacity.at_largest(config)
    pools = _pools(
        config, capacity, separator, config.prepare_actors, capacity.spare(0), capacity.gpus
    )
    capacity.require("prepare", pools.cpus, pools.gpus, str(pools))
    return pools.placed(capacity)


def plan_tracking(config: ClusterConfig, capacity: Capacity) -> int:
    """Choose the number of tracking actors. The network is cheap, so they take no GPU."""
    capacity = capacity.at_largest(config)
    actors = config.track_actors or capacity.spare(0)
    capacity.require("tracking", actors, 0, str(Pools(actors)))
    return actors


def _use_gpu(config: ClusterConfig, capacity: Capacity) -> bool:
    return capacity.gpus > 0 if config.use_gpu is None else config.use_gpu


def plan_training(job: Job, capacity: Capacity) -> TrainingPlan:
    config, batch_size, streamed = job.cluster, job.pretrain.batch_size, job.store is None
    capacity = capacity.at_largest(config)
    use_gpu = _use_gpu(config, capacity)
    # Threads of one worker wait for each other at every operation, so they suffer more from
    # sharing a laptop's cores with the feeder than two workers do.
    usual = capacity.gpus if use_gpu else min(capacity.cores, 2) if capacity.embedded else 1
    workers = config.train_workers or max(min(usual, batch_size), 1)
    if workers > batch_size:
        raise ConfigError(f"pretrain.batch_size {batch_size} is less than the {workers} workers")
    share = capacity.spare(config.feed_actors or 1) // workers
    sizes = range(1 if use_gpu or streamed else min(share, _MAX_THREADS), 0, -1)
    threads = config.cpus_per_worker or next((n for n in sizes if capacity.holds(workers, n)), 1)
    capacity.require_room(workers, "workers", "cpus_per_worker", threads, use_gpu)
    wanted = workers * (_STREAMERS_A_GPU if streamed else _FEEDERS_A_GPU if use_gpu else 0)
    cpus = max(min(wanted, capacity.spare(workers * threads, with_gpus=use_gpu)), 1)
    gpus = workers if use_gpu else 0
    separator = job.view.separator if streamed else None
    pools = _pools(config, capacity, separator, config.feed_actors, cpus, capacity.gpus - gpus)
    parts = f"{workers} workers of {threads} CPUs, {pools}"
    capacity.require("pretraining", workers * threads + pools.cpus, gpus + pools.gpus, parts)
    pools = pools.placed(capacity, workers * threads, gpus)
    avoid = capacity.avoided(workers * threads + pools.cpus, 0, wide=(workers, threads))
    return TrainingPlan(workers, threads, use_gpu, pools, None if use_gpu else avoid)


def plan_data_stage(job: Job, capacity: Capacity, *, runs_network: bool) -> tuple[int, float]:
    """Choose the number of actors for a data stage, and the GPUs of each.

    Labelling borrows the GPUs of the training workers, which wait for it.
    """
    config, capacity = job.cluster, capacity.at_largest(job.cluster)
    if runs_network and (training := plan_training(job, capacity)).use_gpu:
        each = math.ceil((config.label_actors or 0) / training.workers) or LABELLERS_A_GPU
        share = _GPU_UNITS // each / _GPU_UNITS
        most = min(training.workers * each, capacity.room(1, share))
        actors = config.label_actors or most
    else:
        share = 0.0
        actors = (config.label_actors if runs_network else config.prepare_actors) or capacity.spare(
            0
        )
    # Ray hands out the tasks from inside a pool only if its actors are plain.
    if share and not config.label_actors:
        actors = max(min(actors, capacity.cpus - 1), 1)
    stage = "labelling" if runs_network else "generating music"
    capacity.require(stage, actors + bool(share), actors * share, str(Pools(actors)))
    return actors, share


def plan_decoders(job: Job, capacity: Capacity, actors: int, gpus: float) -> int:
    """Choose the CPU actors that decode for `actors` labellers, which have `gpus` GPUs each.

    They take the other cores beside those GPUs. With 0, the labellers do their own decoding.
    """
    if not gpus:
        return 0
    capacity = capacity.at_largest(job.cluster)
    beside = capacity.cores_a_gpu() * plan_training(job, capacity).workers
    decoders = min(job.cluster.prepare_actors or beside, capacity.cpus - 1) - actors
    return decoders if decoders > actors else 0


def gpus_to_finetune(config: ClusterConfig, capacity: Capacity) -> float:
    capacity = capacity.at_largest(config)
    gpus = (
        float(_use_gpu(config, capacity))
        if config.gpus_per_trial is None
        else config.gpus_per_trial
    )
    capacity.require("fine-tuning", 1, gpus, "one trial")
    return gpus


def plan_inference(config: ClusterConfig, capacity: Capacity) -> tuple[int, int]:
    """Choose the CPUs and GPUs of the one task that runs a trained network.

    It takes at most half of any node, so that it need not wait for a node to be wholly idle.
    """
    capacity = capacity.at_largest(config)
    smallest = min(filter(None, capacity.nodes or ()), default=1)
    gpus = int(_use_gpu(config, capacity) and capacity.gpus > 0)
    capacity.require("running the model", 1, gpus, "one task")
    return min(max(smallest // 2, 1), _MAX_THREADS), gpus


def plan_sweep(config: ClusterConfig, capacity: Capacity) -> SweepPlan:
    capacity = capacity.at_largest(config)
    gpus = gpus_to_finetune(config, capacity)
    fit = min(capacity.gpus * int(1 / gpus), capacity.room(1, gpus)) if gpus else capacity.spare(0)
    most = config.concurrent_trials or fit
    evaluators = config.evaluation_workers or max(most // _TRIALS_AN_EVALUATOR, 1)
    free = capacity.spare(evaluators, with_gpus=gpus > 0)
    trials = config.concurrent_trials or max(min(most, free), 1)
    parts = f"{trials} trials at once and {evaluators} evaluation workers"
    capacity.require("the sweep", trials + evaluators, trials * gpus, parts)
    return SweepPlan(trials, gpus, evaluators, capacity.avoided(trials + evaluators, trials * gpus))


def check_job(job: Job, capacity: Capacity, separator: Separator | None = None) -> None:
    """Refuse now, and not after hours of earlier stages, a job with a stage that cannot fit."""
    capacity = capacity.at_largest(job.cluster)
    if "prepare" in job.plan:
        plan_prepare(job.cluster, capacity, separator)
    if "pretrain" in job.plan:
        plan_training(job, capacity)
        for runs_network in sorted({stage.runs_network for stage in job.method.data_stages()}):
            plan_data_stage(job, capacity, runs_network=runs_network)
    if "sweep" in job.plan:
        plan_sweep(job.cluster, capacity)
    if "track" in job.plan:
        plan_tracking(job.cluster, capacity)
    if "finetune" in job.plan:
        gpus_to_finetune(job.cluster, capacity)
        if job.finetune.self_trains:
            capacity.require("self-training", 2, 0, "the student and one labelling actor")
