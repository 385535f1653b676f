"""The cluster that a job is planned for, and the measurements that its stages share."""

import contextlib
import functools
import math
import platform
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import torch

from beatssl.common import progress
from beatssl.common.machine import usable_cores
from beatssl.common.units import Seconds
from beatssl.distributed import resources
from beatssl.distributed.resources import Capacity, Pools
from beatssl.evaluation.protocols import Split
from beatssl.finetuning.schedule import Schedule
from beatssl.job import ClusterConfig, Job, RunFolder
from beatssl.pipeline.data_stage import StageWork
from beatssl.pipeline.steps import separator_of
from beatssl.workflow.context import Context
from beatssl.workflow.estimating import Estimate, count, duration, steps
from beatssl.workflow.estimating.corpus import Corpus, survey

Value = TypeVar("Value")

_RAY: Seconds = 20.0  # until the first result, as benchmarks/listing.py measures it
_NODE: Seconds = 300.0  # to boot and to install torch
_FORWARD_SHARE = 1 / 3  # of a training step's arithmetic
_TIMED_TRACKS = 3


def _with_hardware(measure: Callable[[], Value], gpu: bool, _: Any) -> tuple[Value, str, Seconds]:
    """Run a measurement, and also say on what it ran and for how long."""
    began, hardware = time.perf_counter(), platform.processor() or platform.machine()
    with contextlib.suppress(OSError, IndexError):
        named = Path("/proc/cpuinfo").read_text().split("model name")[1]
        hardware = named.splitlines()[0].strip(" \t:")
    hardware += f" with {torch.cuda.get_device_name()}" if gpu else ""
    return measure(), hardware, time.perf_counter() - began


def _gpus_named(config: ClusterConfig) -> int:
    trial = bool(config.use_gpu) if config.gpus_per_trial is None else config.gpus_per_trial
    training = (config.train_workers or 1) if config.use_gpu else 0
    separating = (config.separation_actors or 1) * (config.gpus_per_separator or 0)
    return math.ceil(max(training + separating, (config.concurrent_trials or 1) * trial))


class Bench:
    """Measures for the stages of one job: on its cluster's workers, or else on this machine.

    `run` is the job's own folder, which is only read. `rates` is the result of `beatssl check-gpu`.
    Raises `ConfigError` if a stage cannot fit; GPUs that this machine lacks get only a note.
    """

    def __init__(self, context: Context, run: RunFolder, rates: dict[str, Any] | None) -> None:
        self.context, self.run, self._rates = context, run, rates
        self.corpus = Corpus()
        self.notes: list[str] = []
        self.hardware: dict[str, None] = {}
        self.waits: dict[str, Seconds] = {}
        """For `CPU` and `GPU`, the longest that a measurement has waited for such a worker."""
        config, gpus, cores = context.job.cluster, torch.cuda.device_count(), usable_cores()
        if config.target:
            self.capacity = context.cluster().at_largest(config)
            gpus = self.capacity.gpus
        elif config.nodes:
            self.capacity = Capacity(0, 0, 0, (), embedded=False).at_largest(config)
            self.notes.append("No cluster was contacted: its cores are taken to be like these.")
        else:
            cpus, named = resources.embedded_cpus(config), _gpus_named(config)
            self.capacity = Capacity(cpus, max(gpus, named), cores, None, embedded=True)
            self.notes += [
                f"The job needs {count(named, 'GPU')} and this machine has {gpus or 'none'}, so it "
                "cannot run here. To plan it for a cluster, add cluster.nodes=cluster.yaml."
            ] * (named > gpus)
        self.has_gpu = gpus > 0
        self.name = f"this machine, {count(cores, 'core')} and {count(gpus, 'GPU')}"
        if not self.capacity.embedded:
            size = f"{count(self.capacity.cpus, 'CPU')} and {count(self.capacity.gpus, 'GPU')}"
            self.name = f"{config.target or 'cluster.nodes'}, up to {size}"
        resources.check_job(context.job, self.capacity, separator_of(context.views))

    def measure(self, measure: Callable[[], Value], gpus: float = 0) -> Value:
        """Run a measurement on a worker, since a head node is not typical, or in this process."""
        call = functools.partial(_with_hardware, measure, gpus > 0 and self.has_gpu)
        if self.context.job.cluster.target:
            from beatssl.distributed.remote import cluster_call

            began, kind = time.perf_counter(), "GPU" if gpus else "CPU"
            value, hardware, took = cluster_call(call, lambda _: None, gpus, self.context.avoided())
            self.waits[kind] = max(self.waits.get(kind, 0), time.perf_counter() - began - took)
        else:
            value, hardware, _ = call(None)
        self.hardware[hardware] = None
        return value

    def survey(self, *, reads_audio: bool, files: int | None) -> None:
        """Find out `corpus`, from the store and from a sample of `files` files."""
        job, separator = self.context.job, separator_of(self.context.views)
        if job.store:
            pools = resources.plan_prepare(job.cluster, self.capacity, separator)
        else:
            pools = resources.plan_training(job, self.capacity).pools
        self.corpus = survey(self.context, self.measure, reads_audio, files, pools)

    def wall(self, *pools: tuple[Seconds, int]) -> Seconds:
        """Estimate the time that pools take side by side, from each one's total work and size."""
        slowest = max(seconds / size for seconds, size in pools)
        return max(slowest, sum(seconds for seconds, _ in pools) / max(self.capacity.cores, 1))

    @staticmethod
    def shared(pools: Pools, decoding: Seconds, rest: Seconds) -> list[tuple[Seconds, int]]:
        """Share the work of decoding and of all else between the pools, as `wall` takes it."""
        if pools.separators:
            return [(decoding, pools.separators), (rest, pools.actors)]
        return [(decoding + rest, pools.actors)]

    def starting(self) -> Estimate:
        """Estimate the wait for each kind of node, from the dry run's own wait if it had one."""
        if self.capacity.embedded:
            return Estimate(_RAY, basis=["Assumed, for the embedded cluster."])
        if self.waits:
            each = ", ".join(f"{duration(s)} for a {kind} worker" for kind, s in self.waits.items())
            basis = f"Measured: {each}. That includes starting its node, unless one was up."
            return Estimate(sum(self.waits.values()), basis=[basis])
        on_gpu_nodes = sum(node.cpus for node in self.capacity.gpu_nodes)
        kinds = bool(on_gpu_nodes) + (self.capacity.cpus > on_gpu_nodes)
        basis = f"Assumed: {duration(_NODE)} for each kind of node. A dry run there times it."
        return Estimate(_RAY + kinds * _NODE, basis=[basis])

    def _on_device(self, job: Job, pace: steps.Pace, gpus: float) -> steps.Pace:
        """Give the pace of the device that will train: the checked rate, or the measured pace."""
        rates = self._rates or {"rates": {}}
        rate = rates["rates"].get(job.recipe, {}).get(job.pretrain.precision)
        if rate and bool(gpus) == (rates["device"] == "CPU"):
            unused = f"The rates are unused, as this stage does not run on one {rates['device']}."
            pace = pace._replace(basis=f"{pace.basis} {unused}")
        elif rate:
            basis = f"Checked: {job.recipe} pretrains on {rate:,.0f} examples a second"
            return steps.Pace(1 / rate, f"{basis} on one {rates['device']}.", pace.each * rate)
        if gpus and not self.has_gpu:
            return steps.Pace(pace.each, f"{pace.basis} No GPU was at hand; see --rates.", None)
        return pace

    def pretraining(self, job: Job, workers: int, threads: int, gpus: float) -> steps.Pace:
        """Time steps of `job` on one of its workers."""
        progress.say("Timing steps of pretraining.")
        share, segments = math.ceil(job.pretrain.batch_size / workers), self.corpus.segments_fed
        measure = functools.partial(steps.time_pretraining, job, segments, share, threads)
        return self._on_device(job, self.measure(measure, gpus), gpus)

    @staticmethod
    def examples(job: Job, steps: int, workers: int = 1) -> float:
        """Count one worker's examples in so many steps, and as many more as validation costs."""
        config = job.pretrain
        validated = math.ceil(steps / config.validate_every) * config.validation_examples
        share = math.ceil(config.batch_size / workers) / config.batch_size
        return share * (steps * config.batch_size + _FORWARD_SHARE * validated)

    def data_stage(self, work: StageWork, gpus: float) -> Seconds:
        """Time one item of a method's data stage, and count what the stage will store."""
        measure = functools.partial(steps.time_stage, work, self.corpus.segments_fed)
        each, size = self.measure(measure, gpus)
        self.corpus.new_bytes += work.items * size
        return each

    @functools.cached_property
    def tuning(self) -> steps.Tuning:
        """The speeds of fine-tuning and of scoring."""
        progress.say("Timing steps of fine-tuning.")
        job, data = self.context.job, self.context.material
        tracks, gpus = (
            data.pool or data.test,
            resources.gpus_to_finetune(job.cluster, self.capacity),
        )
        threads = self.capacity.cores if self.capacity.embedded and "sweep" not in job.plan else 1
        chosen = tracks[:: math.ceil(len(tracks) / _TIMED_TRACKS)]
        speeds = self.measure(functools.partial(steps.time_finetuning, job, chosen, threads), gpus)
        return speeds._replace(pace=self._on_device(job, speeds.pace, gpus))

    def reading(self, tracks: int) -> Seconds:
        """Estimate the time to compute the features of labelled tracks."""
        return self.wall((tracks * self.tuning.reading, self.capacity.spare(0)))

    def finetuning(self, split: Split) -> tuple[Seconds, int]:
        """Estimate the time and the steps of one fine-tuning, with its validations."""
        job, config = self.context.job, self.context.job.finetune
        validates, pretrained = bool(split.validation), job.has_pretrained
        schedule = Schedule.of(job, len(split.train), validates=validates, pretrained=pretrained)
        student, total = (schedule.student or config).self_training, schedule.total_steps
        examples = total * (config.batch_size + config.unlabelled_batch_size)
        larger = student.batch_size + student.labelled_batch_size - config.batch_size
        examples += schedule.student_steps * larger
        scored = len(split.validation) * math.ceil(total / config.validate_every)
        scored += config.probe_examples * (config.head.task == "tempo" and config.freeze)
        return self.tuning.pace.each * examples + scored * self.tuning.scoring, total
